import json

import pytest

from rtcfc import Config, open_run
from rtcfc.events import Alert, Notice, TriggerResult
from rtcfc.run_folder.completion import complete_run
from rtcfc.run_folder.writer import RunWriter


@pytest.mark.parametrize("offset_s", [0, 100])
def test_only_what_is_missing_is_added_after_a_torn_line(tmp_path, offset_s):
    def result(id, time_s):
        return TriggerResult(time_s, id, "light", None, None, "sent")

    writer = RunWriter(tmp_path, Config(), {}, None, offset_s=offset_s)
    writer.add([Alert(1, "rule", "First", id=1), result(2, 1), Notice(2, "hold", "Held", {"id": 2})])
    writer.close()
    with (tmp_path / "events.jsonl").open("a") as log:
        log.write('{"type": "trig')
    holds = [Notice(offset_s + id, "hold", "Held", {"id": id}) for id in (2, 3)]
    results = [result(1, offset_s - 5), result(2, offset_s + 1), result(3, offset_s + 2.5)]
    complete_run(tmp_path, [*results, *holds, Alert(offset_s + 4, "analysis_lost", "Gone")])
    assert [(row["id"], row["time_s"]) for row in open_run(tmp_path).rows("triggers")] == [(2, 1), (3, 2.5)]
    logged = map(json.loads, (tmp_path / "events.jsonl").read_text().splitlines())
    assert [(each["type"], each["id"]) for each in logged][3:] == [("trigger", 3), ("hold", 3), ("alert", 2)]
