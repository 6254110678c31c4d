import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.io.Reader;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Properties;
import java.util.StringJoiner;
import java.util.concurrent.atomic.AtomicReference;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

/**
 * Publishes labelled samples with nothing but Kafka's own client.
 *
 * <pre>java -cp "$KAFKA_HOME/libs/*" SampleProducer.java BROKERS TOPIC [client.properties] &lt; samples.csv</pre>
 *
 * The input stands in for your application: a header, then lines of numbers with the label last, unquoted.
 */
public class SampleProducer {
    public static void main(String[] args) throws Exception {
        if (args.length < 2 || args.length > 3) {
            System.err.println("usage: SampleProducer BROKERS TOPIC [client.properties] < samples.csv");
            System.exit(2);
        }
        Properties config = new Properties();
        if (args.length == 3) {
            try (Reader file = Files.newBufferedReader(Path.of(args[2]))) {
                config.load(file);
            }
        }
        config.put("bootstrap.servers", args[0]);

        var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        var failure = new AtomicReference<Exception>();
        String header = input.readLine();
        String[] names = header == null ? new String[0] : header.split(",", -1);
        // The client is idempotent by default, so a retry neither repeats nor reorders samples.
        try (var producer = new KafkaProducer<>(config, new StringSerializer(), new StringSerializer())) {
            for (String line; failure.get() == null && (line = input.readLine()) != null; ) {
                if (line.isBlank()) {
                    continue;
                }
                String[] cells = line.split(",", -1);
                if (cells.length != names.length) {
                    throw new IllegalArgumentException("expected " + names.length + " cells: " + line);
                }
                // The label is the key, so that one monitor sees all of a class.
                String label = cells[cells.length - 1];
                producer.send(
                        new ProducerRecord<>(args[1], label, sample(label, names, cells)),
                        (metadata, error) -> failure.compareAndSet(null, error));
            }
        }
        if (failure.get() != null) {
            throw failure.get();
        }
    }

    /** For example {"label":"pump","features":{"current":18.2,"pressure":null}}. */
    static String sample(String label, String[] names, String[] cells) {
        var features = new StringJoiner(",", "{", "}");
        for (int i = 0; i < names.length - 1; i++) {
            features.add(quoted(names[i]) + ":" + number(cells[i]));
        }
        return "{\"label\":" + quoted(label) + ",\"features\":" + features + "}";
    }

    static String number(String cell) {
        if (cell.isBlank()) {
            return "null";
        }
        double value = Double.parseDouble(cell);
        // JSON has no NaN or Infinity, but the workers read them from a string.
        return Double.isFinite(value) ? Double.toString(value) : quoted(Double.toString(value));
    }

    static String quoted(String text) {
        var json = new StringBuilder("\"");
        for (char c : text.toCharArray()) {
            json.append(c < ' ' || c == '"' || c == '\\' ? String.format("\\u%04x", (int) c) : c);
        }
        return json.append('"').toString();
    }
}
