"""Decodes the OTLP export on stdin, in hex, with OpenTelemetry's own schema, and prints its spans as JSON."""

import json
import sys

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest


def attributes(owner):
    return {pair.key: getattr(pair.value, pair.value.WhichOneof("value")) for pair in owner.attributes}


export = ExportTraceServiceRequest.FromString(bytes.fromhex(sys.stdin.read()))
spans = [
    {
        "name": span.name,
        "kind": span.SpanKind.Name(span.kind),
        "failed": span.status.code == span.status.STATUS_CODE_ERROR,
        "trace": span.trace_id.hex(),
        "id": span.span_id.hex(),
        "parent": span.parent_span_id.hex(),
        "start": span.start_time_unix_nano / 1e9,
        "seconds": (span.end_time_unix_nano - span.start_time_unix_nano) / 1e9,
        **attributes(group.resource),
        **attributes(span),
    }
    for group in export.resource_spans
    for scope in group.scope_spans
    for span in scope.spans
]
print(json.dumps(spans))
