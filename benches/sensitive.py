"""Measures how many of Consent2Share's sensitive codes the built-in rules leave open.

Usage: sensitive.py HOSPES vss_db_sample.sql [--misses]

The list is vss-db-sample/vss_db_sample.sql of github.com/bhits/vss. A hash of each code puts it in
one of two halves. Rules may be improved from the misses of the `tuning` half only, which is why
--misses prints no others.
"""

import csv
import hashlib
import io
import json
import re
import subprocess
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

# By the list's number for each system: its name, and its OID.
SYSTEMS = {
    "1": ("SNOMED CT", "2.16.840.1.113883.6.96"),
    "2": ("ICD-9-CM", "2.16.840.1.113883.6.103"),
    "3": ("RxNorm", "2.16.840.1.113883.6.88"),
    "4": ("ICD-10-CM", "2.16.840.1.113883.6.90"),
    "5": ("LOINC", "2.16.840.1.113883.6.1"),
    "6": ("HCPCS", "2.16.840.1.113883.6.14"),
    "7": ("CPT", "2.16.840.1.113883.6.12"),
}
TOPICS = {"1": "substance use", "2": "HIV", "3": "mental health", "4": "sexual health"}
STRING = r"""'(?:[^'\\]|\\.|'')*'|"(?:[^"\\]|\\.|"")*\""""


@dataclass(frozen=True)
class Concept:
    system: str
    code: str
    display: str
    topic: str

    @property
    def half(self) -> str:
        digest = hashlib.sha256(f"{self.system} {self.code}".encode()).digest()
        return "held out" if digest[0] % 2 else "tuning"


def rows(sql: str, table: str) -> list[list[str]]:
    """The values that the dump inserts into a table."""
    statement = re.split(rf"INSERT INTO `?{table}`?\s", sql)[1].split("INSERT INTO")[0]
    values = statement.split("VALUES", 1)[1]
    found = re.findall(rf"\(((?:{STRING}|[^()'\"])*)\)", values)
    return [
        [it.strip("'\"") for it in re.findall(rf"{STRING}|\w+", row)] for row in found
    ]


def concepts(sql: str) -> list[Concept]:
    """Each code once, under the topic of the first value set that has it."""
    topic_of_set = {
        row[0]: "tobacco" if "Tobacco" in row[1] else TOPICS[row[4]]
        for row in rows(sql, "value_set")
    }
    topics: dict[str, str] = {}
    for concept, value_set in rows(sql, "coded_concept_value_set"):
        topics.setdefault(concept, topic_of_set[value_set])
    listed = (row for row in rows(sql, "coded_concept") if row[0] in topics)
    by_code = {
        (it[4], it[1]): Concept(it[4], it[1], it[2], topics[it[0]]) for it in listed
    }
    return list(by_code.values())


def are_open(hospes: str, listed: list[Concept]) -> list[bool]:
    table = io.StringIO()
    writer = csv.writer(table)
    writer.writerow(["system", "code", "display"])
    writer.writerows(
        [f"urn:oid:{SYSTEMS[it.system][1]}", it.code, it.display] for it in listed
    )
    command = [hospes, "sensitive", "try", "/dev/stdin", "--json"]
    out = subprocess.run(
        command, input=table.getvalue().encode(), capture_output=True, check=True
    )
    return [json.loads(line)["topic"] is None for line in out.stdout.splitlines()]


def main() -> None:
    listed = concepts(Path(sys.argv[2]).read_text(encoding="utf-8"))
    totals: Counter[tuple[str, str]] = Counter()
    missed: Counter[tuple[str, str]] = Counter()
    for concept, is_open in zip(listed, are_open(sys.argv[1], listed), strict=True):
        groups = [f"topic {concept.topic}"]
        if concept.topic != "tobacco":
            groups += ["all but tobacco", f"system {SYSTEMS[concept.system][0]}"]
            if is_open and concept.half == "tuning" and "--misses" in sys.argv:
                print(
                    concept.topic,
                    SYSTEMS[concept.system][0],
                    concept.code,
                    concept.display,
                )
        for group in groups:
            totals[concept.half, group] += 1
            missed[concept.half, group] += is_open
    for (half, group), total in sorted(totals.items()):
        count = missed[half, group]
        print(
            f"{half:9} {group:22} {count:4} of {total:4} left open ({count / total:.1%})"
        )


if __name__ == "__main__":
    main()
