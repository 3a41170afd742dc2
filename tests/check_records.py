"""Run the tests that release FHIR records, and validate each resource that a doctor receives.

fhir.resources has no R4 models. Its R4B models are used, whose clinical resources are R4's.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

from fhir.resources.R4B import get_fhir_model_class

EXPECTED = {
    "AllergyIntolerance",
    "Composition",
    "Condition",
    "DocumentReference",
    "ImagingStudy",
    "Immunization",
    "MedicationRequest",
}


def main() -> int:
    passed: Counter[str] = Counter()
    failed = 0
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            ["cargo", "test", "-q", "--workspace", "--test", "system", "fhir_records"],
            cwd=Path(__file__).parent,
            env={**os.environ, "HOSPES_FHIR_RECORDS": folder},
            check=True,
        )
        for path in Path(folder).iterdir():
            content = path.read_text()
            try:
                passed[check(content)] += 1
            except (ValueError, KeyError) as error:
                print(f"{content[:2000]}\n{error}\n")
                failed += 1
    for name in sorted(EXPECTED):
        print(f"{name}: {passed[name]} valid")
        failed += passed[name] == 0
    print(f"records: {passed.total()} passed, {failed} failed")
    return 1 if failed else 0


def check(content: str) -> str:
    resource = json.loads(content, object_pairs_hook=without_empty)
    name: str = resource["resourceType"]
    get_fhir_model_class(name).model_validate(resource)
    return name


def without_empty(members: list[tuple[str, object]]) -> dict[str, object]:
    """FHIR forbids empty elements, and the models let some through."""
    if not members or any(value in (None, "", []) for _, value in members):
        raise ValueError("an element is null or empty")
    return dict(members)


if __name__ == "__main__":
    sys.exit(main())
