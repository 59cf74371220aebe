"""CPU time of `read_auctions` on simulated Open Contracting packages of 2,000 and of 20,000 tenders.

Run: python -m benchmarks.ocds_reading
"""

import json
import tempfile
import time
from pathlib import Path

import numpy as np

from bayesauction import read_auctions


def package(tenders: int, seed: int = 0) -> dict:
    """A notice and an award for each tender. Costs are uniform, and firms bid as in equilibrium."""
    rng, releases = np.random.default_rng(seed), []
    for number in range(tenders):
        estimate, size = round(rng.lognormal(12, 1), 2), int(rng.integers(2, 7))
        costs = rng.uniform(0.7, 1.2, size)
        amounts = (estimate * (costs + (1.2 - costs) / size)).round(2)
        bids = [
            {
                "id": str(k),
                "status": "valid",
                "tenderers": [{"id": f"F{firm}"}],
                "value": {"amount": amount, "currency": "EUR"},
            }
            for k, (firm, amount) in enumerate(zip(rng.choice(300, size, replace=False), amounts, strict=True))
        ]
        ocid, day = f"ocds-000000-{number}", np.datetime64("2020-01-01") + int(rng.integers(1500))
        tender = {"id": "1", "awardCriteria": "priceOnly", "value": {"amount": estimate, "currency": "EUR"}}
        award = {"id": "1", "status": "active", "relatedBids": [str(amounts.argmin())]}
        releases += [
            {"ocid": ocid, "id": "1", "date": f"{day}T10:00:00Z", "tag": ["tender"], "tender": tender},
            {
                "ocid": ocid,
                "id": "2",
                "date": f"{day + 30}T10:00:00Z",
                "tag": ["award"],
                "bids": {"details": bids},
                "awards": [award],
            },
        ]
    return {"version": "1.1", "releases": releases}


def seconds(path: Path) -> float:
    start = time.process_time()
    read_auctions(path)
    return time.process_time() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for tenders in (2_000, 20_000):
            (path := Path(folder) / "package.json").write_text(json.dumps(package(tenders)))
            print(
                f"{tenders:,} tenders, {path.stat().st_size / 1e6:.0f} MB: {min(seconds(path) for _ in range(3)):.2f} s"
            )
