"""How well the split by depth recovers known parts, and how well point masses predict EGM2008."""

import json

import numpy as np

import gravmpi
from benchmarks import harness

REGION = f"""
harmonics = {{ file = '{harness.DATA}/icgem/EGM2008_120.gfc', region = [81, 119, 21, 59] %s}}
pointmass = {{ %s }}
"""
POINT_MASS_CASES = {
    "default": ("", ""),
    "20 km deep": ("", "depth = 20000, margin = 1"),
    "20 km deep, 1 degree apart": (", spacing = 1", "depth = 20000, margin = 1"),
}


def _sources(random: np.random.Generator, count: int, depth: float) -> np.ndarray:
    east, north = np.meshgrid(*[np.arange(-128, 128) * 2e3] * 2)
    masses = zip(random.normal(size=count), *random.uniform(-200e3, 200e3, (2, count)), strict=True)
    return np.sum([m / ((east - x) ** 2 + (north - y) ** 2 + depth**2) ** 1.5 for m, x, y in masses], axis=0)


def split_correlations() -> dict[str, list[float]]:
    """The lowest of five draws, for the shallow and the deep part: sources at 3 and 40 km, split at 15."""
    results = {}
    for count in (1, 10, 100):
        draws = [
            [_sources(np.random.default_rng([seed, z]), count, z) for z in (3000, 40000)] for seed in range(5)
        ]
        for measure, size in (("deviation", np.std), ("peak", lambda field: np.abs(field).max())):
            found = []
            for fields in draws:
                truth = [field / size(field) for field in fields]
                parts = gravmpi.separate_depths(truth[0] + truth[1], 2e3, 15e3)
                found.append(
                    [gravmpi.compare_fields(*pair).correlation for pair in zip(parts, truth, strict=True)]
                )
            results[f"{count} a depth, equal {measure}"] = np.min(found, axis=0).round(3).tolist()
    return results


def point_masses(run: str) -> dict[str, float]:
    with harness.run_file_with(run) as run_file:
        harness.run_command("pointmass", run_file)
        summary = harness.summary_of(run_file)
    keys = "points", "data_deviation", "residual_rms", "held_out_rms", "between_nodes_rms", "seconds"
    return {key: summary[key] for key in (*keys, "peak_bytes_per_rank")} | summary["spheres"][0]


if __name__ == "__main__":
    fits = {name: point_masses(REGION % keys) for name, keys in POINT_MASS_CASES.items()}
    results = {"split": split_correlations(), "point_masses": fits}
    print(json.dumps(results, indent=1))
    harness.save("regional_accuracy", results)
