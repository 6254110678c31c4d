import com.fasterxml.jackson.core.json.JsonReadFeature;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.json.JsonMapper;
import com.fasterxml.jackson.databind.node.ObjectNode;
import java.io.IOException;
import java.io.Reader;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Properties;
import java.util.concurrent.CountDownLatch;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.StreamsConfig;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.JoinWindows;
import org.apache.kafka.streams.kstream.KStream;
import org.apache.kafka.streams.kstream.Produced;
import org.apache.kafka.streams.kstream.StreamJoined;
import org.apache.kafka.streams.processor.api.ContextualFixedKeyProcessor;
import org.apache.kafka.streams.processor.api.FixedKeyRecord;
import org.apache.kafka.streams.state.Stores;
import org.apache.kafka.streams.state.WindowStore;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Joins predictions with the labels that arrive later, and writes samples keyed by label, exactly once.
 *
 * <pre>
 * mvn -q dependency:copy-dependencies
 * java -cp 'target/dependency/*' LabelJoin.java BROKERS PREDICTIONS LABELS SAMPLES P7D [streams.properties]
 *
 * predictions  key r17  {"features": {"amount": 12.5}, "prediction": "ok"}
 * labels       key r17  {"label": "fraud"}
 * samples      key fraud  {"features": {"amount": 12.5}, "prediction": "ok", "time": 1797000000000, "label": "fraud"}
 * </pre>
 *
 * P7D is the longest wait for a label, as an ISO 8601 duration. The two inputs are keyed by request, and need the
 * same number of partitions and the same partitioner (in librdkafka, partitioner=murmur2_random is Java's).
 */
public class LabelJoin {
    /** How far the producers' clocks may differ, and their records be out of order. */
    static final Duration SLACK = Duration.ofHours(1);
    static final String JOINED = "joined-requests";
    static final Logger LOG = LoggerFactory.getLogger(LabelJoin.class);
    // Accepts a bare NaN, which is how Python writes a missing value in JSON.
    static final ObjectMapper JSON =
            JsonMapper.builder().enable(JsonReadFeature.ALLOW_NON_NUMERIC_NUMBERS).build();
    static final Serde<ObjectNode> OBJECTS =
            Serdes.serdeFrom((topic, object) -> bytesOf(object), (topic, bytes) -> objectIn(bytes));

    public static void main(String[] args) throws Exception {
        if (args.length < 5 || args.length > 6) {
            System.err.println("usage: LabelJoin BROKERS PREDICTIONS LABELS SAMPLES WAIT [streams.properties]");
            System.exit(2);
        }
        Properties config = new Properties();
        config.put(StreamsConfig.APPLICATION_ID_CONFIG, args[3] + ".label-join");
        if (args.length == 6) {
            try (Reader file = Files.newBufferedReader(Path.of(args[5]))) {
                config.load(file);
            }
        }
        config.put(StreamsConfig.BOOTSTRAP_SERVERS_CONFIG, args[0]);
        config.put(StreamsConfig.PROCESSING_GUARANTEE_CONFIG, StreamsConfig.EXACTLY_ONCE_V2);

        var streams = new KafkaStreams(topology(args[1], args[2], args[3], Duration.parse(args[4])), config);
        var failed = new CountDownLatch(1);
        streams.setStateListener((now, before) -> {
            if (now == KafkaStreams.State.ERROR) {
                failed.countDown();
            }
        });
        Runtime.getRuntime().addShutdownHook(new Thread(streams::close));
        streams.start();
        failed.await();
        System.exit(1);
    }

    static Topology topology(String predictions, String labels, String samples, Duration wait) {
        var builder = new StreamsBuilder();
        Duration memory = wait.plus(SLACK.multipliedBy(2));
        builder.addStateStore(Stores.windowStoreBuilder(
                Stores.persistentWindowStore(JOINED, memory, memory, false), Serdes.ByteArray(), Serdes.Long()));
        read(builder, predictions, "features")
                .processValues(Stamp::new)
                .join(
                        read(builder, labels, "label"),
                        (prediction, label) -> prediction.deepCopy().<ObjectNode>set("label", label.get("label")),
                        JoinWindows.ofTimeDifferenceAndGrace(SLACK, SLACK).after(wait),
                        StreamJoined.with(Serdes.ByteArray(), OBJECTS, OBJECTS))
                .processValues(() -> new FirstOnly(memory), JOINED)
                .selectKey((request, sample) -> keyOf(sample.get("label")))
                .to(samples, Produced.with(Serdes.String(), OBJECTS));
        return builder.build();
    }

    /** Logs and drops each record that lacks the field, so that one bad record cannot stop the join. */
    static KStream<byte[], ObjectNode> read(StreamsBuilder builder, String topic, String field) {
        return builder.stream(topic, Consumed.with(Serdes.ByteArray(), OBJECTS)).flatMapValues((request, value) -> {
            if (request != null && value != null && value.hasNonNull(field)) {
                return List.of(value);
            }
            LOG.warn("skipped a record of {}: it needs a key, and a JSON object with \"{}\"", topic, field);
            return List.of();
        });
    }

    /** The workers treat the labels 1 and 1.0 as one class, so both must get the same key and partition. */
    static String keyOf(JsonNode label) {
        return label.canConvertToExactIntegral() ? label.bigIntegerValue().toString() : label.asText();
    }

    /** Adds the prediction's time as a field, because the joined record gets the timestamp of its label. */
    static class Stamp extends ContextualFixedKeyProcessor<byte[], ObjectNode, ObjectNode> {
        @Override
        public void process(FixedKeyRecord<byte[], ObjectNode> record) {
            record.value().putIfAbsent("time", JSON.getNodeFactory().numberNode(record.timestamp()));
            context().forward(record);
        }
    }

    /** Drops a request's second sample, as from a label that is sent twice. Duplicates raise false alarms. */
    static class FirstOnly extends ContextualFixedKeyProcessor<byte[], ObjectNode, ObjectNode> {
        private final long memory;

        FirstOnly(Duration memory) {
            this.memory = memory.toMillis();
        }

        @Override
        public void process(FixedKeyRecord<byte[], ObjectNode> record) {
            WindowStore<byte[], Long> joined = context().getStateStore(JOINED);
            long now = record.timestamp();
            try (var earlier = joined.fetch(record.key(), Math.max(0, now - memory), now + memory)) {
                if (earlier.hasNext()) {
                    return;
                }
            }
            joined.put(record.key(), now, now);
            context().forward(record);
        }
    }

    static ObjectNode objectIn(byte[] bytes) {
        try {
            return bytes != null && JSON.readTree(bytes) instanceof ObjectNode object ? object : null;
        } catch (IOException notJson) {
            return null;
        }
    }

    static byte[] bytesOf(ObjectNode object) {
        try {
            return object == null ? null : JSON.writeValueAsBytes(object);
        } catch (IOException error) {
            throw new IllegalStateException(error);
        }
    }
}
