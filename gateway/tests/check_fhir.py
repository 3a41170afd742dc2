"""Run the gateway's tests and its pages' examples, and validate each FHIR reply that they receive.

fhir.resources has no R4 models. Its R4B models of these four resources are used.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

from fhir.resources.R4B.bundle import Bundle
from fhir.resources.R4B.capabilitystatement import CapabilityStatement
from fhir.resources.R4B.operationoutcome import OperationOutcome
from fhir.resources.R4B.parameters import Parameters
from fhir.resources.R4B.resource import Resource

MODELS: dict[str, type[Resource]] = {
    model.__name__: model
    for model in (Bundle, CapabilityStatement, OperationOutcome, Parameters)
}


def main() -> int:
    passed: Counter[str] = Counter()
    failed = 0
    with tempfile.TemporaryDirectory() as folder:
        for tests in (["gateway"], ["system", "interfaces::the_curl_examples"]):
            subprocess.run(
                ["cargo", "test", "--quiet", "--workspace", "--test", *tests],
                cwd=Path(__file__).parent,
                env={**os.environ, "HOSPES_FHIR_REPLIES": folder},
                check=True,
            )
        for path in Path(folder).iterdir():
            reply = path.read_bytes()
            check = check_xml if path.suffix == ".xml" else check_json
            try:
                passed[check(reply) + path.suffix] += 1
            except (ValueError, KeyError, SyntaxError) as error:
                print(f"{reply.decode()}\n{error}\n")
                failed += 1
    for shape in (name + suffix for name in MODELS for suffix in (".json", ".xml")):
        print(f"{shape}: {passed[shape]} valid")
        failed += passed[shape] == 0
    print(f"fhir: {passed.total()} passed, {failed} failed")
    return 1 if failed else 0


def check_json(reply: bytes) -> str:
    resource = json.loads(reply)
    name: str = resource["resourceType"]
    MODELS[name].model_validate(resource)
    refuse_empty(resource)
    return name


def refuse_empty(value: object) -> None:
    """FHIR forbids these, and the models let some through."""
    if value in (None, "", [], {}):
        raise ValueError("an element is null or empty")
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            refuse_empty(inner)


def check_xml(reply: bytes) -> str:
    """The models read elements in any order, but write them in the schema's."""
    name = ElementTree.fromstring(reply).tag.removeprefix("{http://hl7.org/fhir}")
    rewritten = MODELS[name].model_validate_xml(reply).model_dump_xml()
    if tags(rewritten) != tags(reply):
        raise ValueError("an element is unknown or out of order")
    return name


def tags(xml: bytes | str) -> list[str]:
    return [element.tag for element in ElementTree.fromstring(xml).iter()]


if __name__ == "__main__":
    sys.exit(main())
