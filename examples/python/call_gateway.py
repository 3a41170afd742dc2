"""Call the gateway of the example's general hospital. docs/grpc.md says how to run it."""

import os
from pathlib import Path

import grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from hospes.v1 import decision_pb2, error_reason_pb2, gateway_pb2, gateway_pb2_grpc

PATIENT = "us-ssn:999-40-1001"
TIMEOUT_SECONDS = 60


def main() -> None:
    with connect(
        os.environ["GATEWAY"], os.environ["CURL_CA_BUNDLE"], os.environ["TOKEN"]
    ) as channel:
        print("services:", *ProtoReflectionDescriptorDatabase(channel).get_services())
        gateway = gateway_pb2_grpc.GatewayServiceStub(channel)
        local_id = issue(gateway)
        recover(gateway, local_id)
        decide(gateway, local_id)
        query(gateway)


def connect(url: str, authority_file: str, token: str) -> grpc.Channel:
    credentials = grpc.composite_channel_credentials(
        grpc.ssl_channel_credentials(Path(authority_file).read_bytes()),
        grpc.access_token_call_credentials(token),
    )
    return grpc.secure_channel(url.removeprefix("https://"), credentials)


def issue(gateway: gateway_pb2_grpc.GatewayServiceStub) -> str:
    """Each item of a batch succeeds or fails alone."""
    request = gateway_pb2.BatchIssueIdsRequest(
        context="general", kind="patient", global_ids=[PATIENT, "us-ssn:12"]
    )
    results = gateway.BatchIssueIds(request, timeout=TIMEOUT_SECONDS).results
    for result in results:
        if result.HasField("failure"):
            print(
                "not issued:", error_reason_pb2.ErrorReason.Name(result.failure.reason)
            )
        else:
            print("issued:", result.id)
    return results[0].id


def recover(gateway: gateway_pb2_grpc.GatewayServiceStub, local_id: str) -> None:
    """A call that fails as a whole names its reason in a trailer."""
    for reason in (None, "an incidental finding"):
        request = gateway_pb2.RecoverIdRequest(
            context="general", local_id=local_id, reason=reason
        )
        try:
            print(
                "recovered:",
                gateway.RecoverId(request, timeout=TIMEOUT_SECONDS).global_id,
            )
        except grpc.RpcError as error:
            trailers = {entry.key: entry.value for entry in error.trailing_metadata()}
            print("not recovered:", trailers.get("hospes-reason"))


def decide(gateway: gateway_pb2_grpc.GatewayServiceStub, patient: str) -> None:
    labels = decision_pb2.RecordLabels(id="scan-7", domain="somatic")
    record = gateway_pb2.RecordInQuestion(patient=patient, labels=labels)
    for user in ("adams", "baker"):
        request = gateway_pb2.DecideRequest(
            asker=gateway_pb2.Asker(user=user), record=record
        )
        decision = gateway.Decide(request, timeout=TIMEOUT_SECONDS)
        print(
            f"{user}:",
            "permitted by" if decision.permitted else "denied",
            *decision.rules,
        )


def query(gateway: gateway_pb2_grpc.GatewayServiceStub) -> None:
    request = gateway_pb2.QueryRecordsRequest(
        asker=gateway_pb2.Asker(user="adams"), patient=PATIENT
    )
    found: list[str] = []
    for message in gateway.QueryRecords(request, timeout=TIMEOUT_SECONDS):
        answer = message.answer
        # Never let a peer that is down pass for one that has no records.
        if answer.HasField("unreachable"):
            print("no answer from", answer.member)
        records = (part.record for part in answer.parts if part.HasField("record"))
        found.extend(f"{answer.member}/{record.labels.id}" for record in records)
    print("records:", *sorted(found))


if __name__ == "__main__":
    main()
