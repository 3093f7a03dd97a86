// Reads OTLP with the decoder that was generated from its schema.
const assert = require('node:assert/strict');
const { opentelemetry } = require('otlp-schema-decoder/build/src/generated/root');

const { ExportTraceServiceRequest: Request, ExportTraceServiceResponse: Response } =
  opentelemetry.proto.collector.trace.v1;

function plainValue(value = {}) {
  if ('intValue' in value) return Number(value.intValue);
  if ('doubleValue' in value) return Number(value.doubleValue);
  if ('bytesValue' in value) return new Uint8Array(Buffer.from(value.bytesValue, 'base64'));
  if ('arrayValue' in value) return (value.arrayValue.values ?? []).map(plainValue);
  if ('kvlistValue' in value) return plainAttributes(value.kvlistValue.values);
  return value.stringValue ?? value.boolValue ?? null;
}

function plainAttributes(list = []) {
  return Object.fromEntries(list.map(({ key, value }) => [key, plainValue(value)]));
}

const hex = (base64) => (base64 ? Buffer.from(base64, 'base64').toString('hex') : undefined);
const described = (it) => ({ attributes: plainAttributes(it.attributes), dropped: it.droppedAttributesCount ?? 0 });
const ids = (it) => ({ traceId: hex(it.traceId), spanId: hex(it.spanId), traceState: it.traceState, flags: it.flags });

function flatten(message) {
  const { resourceSpans = [] } = Request.toObject(message, { longs: String, bytes: String });
  return resourceSpans.flatMap(({ resource, scopeSpans, schemaUrl: resourceSchemaUrl }) =>
    scopeSpans.flatMap(({ scope, spans, schemaUrl }) =>
      spans.map((span) => ({
        ...ids(span),
        ...described(span),
        parentSpanId: hex(span.parentSpanId),
        name: span.name,
        kind: span.kind,
        start: BigInt(span.startTimeUnixNano),
        end: BigInt(span.endTimeUnixNano),
        status: { code: span.status?.code ?? 0, message: span.status?.message },
        events: (span.events ?? []).map((it) => ({ name: it.name, time: BigInt(it.timeUnixNano), ...described(it) })),
        links: (span.links ?? []).map((it) => ({ ...ids(it), ...described(it) })),
        droppedEvents: span.droppedEventsCount ?? 0,
        droppedLinks: span.droppedLinksCount ?? 0,
        resource: plainAttributes(resource.attributes),
        resourceSchemaUrl,
        library: scope.name,
        scope: { version: scope.version, schemaUrl, attributes: plainAttributes(scope.attributes) },
      })),
    ),
  );
}

/** OTLP's JSON is protobuf's, but with ids in hex. It goes through the schema, which drops any key spelt wrongly. */
function fromJson(text) {
  const json = JSON.parse(text, (key, value) => {
    if (/^(traceId|spanId|parentSpanId)$/.test(key)) return Buffer.from(value, 'hex');
    if (/UnixNano$/.test(key)) assert.match(value, /^(0|[1-9]\d*)$/);
    if (key === 'kind' || key === 'code') assert.equal(typeof value, 'number');
    return value;
  });
  return Request.decode(Request.encode(Request.fromObject(json)).finish());
}

exports.decodeSpans = (body, isJson) => flatten(isJson ? fromJson(body.toString()) : Request.decode(body));
exports.encodeResponse = (response = {}) => Buffer.from(Response.encode(Response.fromObject(response)).finish());
