import json


def test_the_paper_is_reproduced(roamsink, tmp_path):
    # The rows checked here do not need the hardest plans to be proven.
    done = roamsink("paper", "--out", "p", "--time-limit", 1, "--json")
    assert done.returncode == 0, done.stderr
    whole = json.loads(done.stdout)
    promised = [
        row["difference"]
        for row in whole["findings"]
        if any(words in row["result"] for words in ("at best", "latency", "STATIC:"))
    ]
    assert len(promised) == 24 and max(map(abs, promised)) < 0.2
    assert all(row["ci95_s"] <= 0.05 * row["lifetime_s"] for row in whole["lifetimes"])
    assert max(row["seeds"] for row in whole["lifetimes"]) > 10
    assert len(list((tmp_path / "p").glob("figure-?-*.png"))) == 5
    assert "fitted" in (tmp_path / "p" / "published-vs-reproduced.md").read_text()
