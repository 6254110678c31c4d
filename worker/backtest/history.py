"""Reads the samples of files or a topic as a backtest does, for commands that run no processor."""

from worker.backtest.file_history import FileHistory
from worker.backtest.plan import Plan
from worker.backtest.topic_history import TopicHistory
from worker.backtest.topic_range import TopicRange

History = FileHistory | TopicHistory


def open_history(plan: Plan) -> History:
    """Opens the plan's files or, if it has none, the samples topic.

    `batches(progress)` yields the samples within the plan's range, and can be read once. `source` names the
    history in messages. After the reading, `notices` lists what was assumed or left out.
    """
    return FileHistory(plan) if plan.files else TopicHistory(TopicRange(plan), plan)
