import type { Attributes, Link, SpanStatus } from '@opentelemetry/api';
import { CompactSpan } from '../../spans/compact-span';
import type { LocalTrace } from '../../spans/local-trace';
import type { InstrumentationScope, ReadableSpan, TimedEvent } from '../../spans/types';
import { toText } from '../../support/text';
import { groupsByResource, type EncodedBatch, type WireFormat } from '../encoding/batch';
import { ByteWriter } from '../encoding/byte-writer';
import { otlpFlags, otlpKind, traceStateOf } from './model';
import * as field from './protobuf-fields';
import { AttributeCache, NameCache, RepeatedId } from './repeated-fields';
import { SpanAttributes } from './span-attributes';

// The tags of opentelemetry/proto/trace/v1/trace.proto.
const REQUEST = { resourceSpans: 0x0a } as const;
const RESOURCE_SPANS = { resource: 0x0a, scopeSpans: 0x12, schemaUrl: 0x1a } as const;
const RESOURCE = { attributes: 0x0a } as const;
const SCOPE_SPANS = { scope: 0x0a, spans: 0x12, schemaUrl: 0x1a } as const;
const SCOPE = { name: 0x0a, version: 0x12, attributes: 0x1a } as const;
const EVENT = { time: 0x09, name: 0x12, attributes: 0x1a, droppedAttributes: 0x20 } as const;
const LINK = { traceId: 0x0a, spanId: 0x12, traceState: 0x1a, attributes: 0x22, dropped: 0x28, flags: 0x35 } as const;
const STATUS = { message: 0x12, code: 0x18 } as const;
const SPAN = {
  traceId: 0x0a,
  spanId: 0x12,
  traceState: 0x1a,
  parentSpanId: 0x22,
  name: 0x2a,
  kind: 0x30,
  startTime: 0x39,
  endTime: 0x41,
  attributes: 0x4a,
  droppedAttributes: 0x50,
  events: 0x5a,
  droppedEvents: 0x60,
  links: 0x6a,
  droppedLinks: 0x70,
  status: 0x7a,
  flags: 0x0185,
} as const;

/** Most spans take between 128 bytes and 16 KiB. */
const SPAN_LENGTH_BYTES = 2;

const traceIds = new RepeatedId(SPAN.traceId, 16);
const parentIds = new RepeatedId(SPAN.parentSpanId, 8);
const names = new NameCache(SPAN.name);
const attributeCache = new AttributeCache(SPAN.attributes);
const spanAttributes = new SpanAttributes(attributeCache);

function writeSpan(writer: ByteWriter, span: ReadableSpan): void {
  if (CompactSpan.is(span)) return writeCompactSpan(writer, span);
  const start = field.openField(writer, SCOPE_SPANS.spans, SPAN_LENGTH_BYTES);
  const context = span.spanContext();
  const parent = span.parentSpanContext;
  field.writeId(writer, SPAN.traceId, context.traceId, 16);
  field.writeId(writer, SPAN.spanId, context.spanId, 8);
  writeIfAny(writer, SPAN.traceState, traceStateOf(context));
  if (parent?.spanId) field.writeId(writer, SPAN.parentSpanId, parent.spanId, 8);
  names.write(writer, toText(span.name));
  field.writeVarint(writer, SPAN.kind, otlpKind(span.kind));
  field.writeTime(writer, SPAN.startTime, span.startTime[0], span.startTime[1]);
  field.writeTime(writer, SPAN.endTime, span.endTime[0], span.endTime[1]);
  writeAttributeObject(writer, span.attributes);
  writeCount(writer, SPAN.droppedAttributes, span.droppedAttributesCount);
  writeEventsAndLinks(writer, span);
  writeStatusAndFlags(writer, span.status, otlpFlags(context, parent?.isRemote));
  field.closeField(writer, start, SPAN_LENGTH_BYTES);
}

/** The same bytes from the span's fields, so that its lazy properties are never built. */
function writeCompactSpan(writer: ByteWriter, span: CompactSpan): void {
  const start = field.openField(writer, SCOPE_SPANS.spans, SPAN_LENGTH_BYTES);
  const { _spanContext: context, parentSpanContext: parent, attributeList: list } = span;
  writeTraceId(writer, context.traceId, span.trace);
  writeSpanId(writer, SPAN.spanId, context.spanId, span);
  writeIfAny(writer, SPAN.traceState, traceStateOf(context));
  const root = span.trace.root as CompactSpan;
  if (parent === root._spanContext) writeSpanId(writer, SPAN.parentSpanId, parent.spanId, root);
  else if (parent) parentIds.write(writer, parent.spanId);
  names.write(writer, toText(span.name));
  writeKindAndTimes(writer, span);
  if (list) {
    if (list.entries) spanAttributes.write(writer, list.entries, list.count);
    else writeAttributeObject(writer, list.toObject());
    writeCount(writer, SPAN.droppedAttributes, list.dropped);
  }
  if (span.annotations) writeEventsAndLinks(writer, span);
  writeStatusAndFlags(writer, span.statusIfAny, otlpFlags(context, parent?.isRemote));
  const end = writer.length;
  field.closeField(writer, start, SPAN_LENGTH_BYTES);
  // A length that took more or fewer bytes has moved the span's attributes.
  if (writer.length !== end) writer.note = undefined;
}

function writeTraceId(writer: ByteWriter, id: string, trace: LocalTrace): void {
  const { idBytes } = trace;
  if (idBytes === undefined || idBytes[0] !== id) {
    // An id that will not come again is not remembered.
    return trace.spanCount > 1 ? traceIds.write(writer, id) : field.writeId(writer, SPAN.traceId, id, 16);
  }
  writer.reserve(18);
  const { view, length } = writer;
  view.setInt16(length, (SPAN.traceId << 8) | 16);
  for (let word = 1; word <= 4; word++) view.setInt32(length - 2 + 4 * word, idBytes[word] as number);
  writer.length = length + 18;
}

function writeSpanId(writer: ByteWriter, tag: number, id: string, { knownId, idFront, idBack }: CompactSpan): void {
  if (id !== knownId || id.length === 0) return field.writeId(writer, tag, id, 8);
  writer.reserve(10);
  const { view, length } = writer;
  view.setInt16(length, (tag << 8) | 8);
  view.setInt32(length + 2, idFront, true);
  view.setInt32(length + 6, idBack, true);
  writer.length = length + 10;
}

/** A compact span's kind is always one byte. */
function writeKindAndTimes(writer: ByteWriter, span: CompactSpan): void {
  writer.reserve(20);
  const { view, length } = writer;
  view.setInt8(length, SPAN.kind);
  view.setInt8(length + 1, otlpKind(span.kind));
  field.putTime(view, length + 2, SPAN.startTime, span.startSeconds, span.startNanos);
  field.putTime(view, length + 11, SPAN.endTime, span.endSeconds, span.endNanos);
  writer.length = length + 20;
}

function writeStatusAndFlags(writer: ByteWriter, status: SpanStatus | undefined, flags: number): void {
  if (status) writeStatus(writer, status);
  writer.reserve(8);
  const { view } = writer;
  let { length } = writer;
  if (!status) view.setInt16((length += 2) - 2, SPAN.status << 8);
  view.setInt16(length, SPAN.flags, true);
  view.setInt32(length + 2, flags, true);
  writer.length = length + 6;
}

function writeAttributeObject(writer: ByteWriter, attributes: Attributes | undefined): void {
  for (const key of Object.keys(attributes ?? {})) {
    const value = (attributes as Attributes)[key];
    if (value !== undefined) attributeCache.write(writer, key, value);
  }
}

function writeEventsAndLinks(writer: ByteWriter, span: ReadableSpan): void {
  for (const event of span.events) writeEvent(writer, event);
  writeCount(writer, SPAN.droppedEvents, span.droppedEventsCount);
  for (const link of span.links) writeLink(writer, link);
  writeCount(writer, SPAN.droppedLinks, span.droppedLinksCount);
}

function writeEvent(writer: ByteWriter, event: TimedEvent): void {
  const start = field.openField(writer, SPAN.events);
  field.writeTime(writer, EVENT.time, event.time[0], event.time[1]);
  field.writeString(writer, EVENT.name, toText(event.name));
  field.writeAttributes(writer, EVENT.attributes, event.attributes);
  writeCount(writer, EVENT.droppedAttributes, event.droppedAttributesCount);
  field.closeField(writer, start);
}

function writeLink(writer: ByteWriter, { context, attributes, droppedAttributesCount }: Link): void {
  const start = field.openField(writer, SPAN.links);
  field.writeId(writer, LINK.traceId, context.traceId, 16);
  field.writeId(writer, LINK.spanId, context.spanId, 8);
  writeIfAny(writer, LINK.traceState, traceStateOf(context));
  field.writeAttributes(writer, LINK.attributes, attributes);
  writeCount(writer, LINK.dropped, droppedAttributesCount);
  field.writeFixed32(writer, LINK.flags, otlpFlags(context, context.isRemote));
  field.closeField(writer, start);
}

function writeStatus(writer: ByteWriter, status: SpanStatus): void {
  const start = field.openField(writer, SPAN.status);
  writeIfAny(writer, STATUS.message, status.message);
  writeCount(writer, STATUS.code, status.code);
  field.closeField(writer, start);
}

function writeCount(writer: ByteWriter, tag: number, count: number | undefined): void {
  if (count) field.writeVarint(writer, tag, count);
}

function writeIfAny(writer: ByteWriter, tag: number, text: string | undefined): void {
  if (text) field.writeString(writer, tag, toText(text));
}

const scratch = new ByteWriter();

function encode(write: (writer: ByteWriter) => void): Buffer {
  scratch.clear();
  write(scratch);
  return scratch.toBuffer();
}

function encodeResource(attributes: Attributes): Buffer {
  return encode((writer) => {
    const start = field.openField(writer, RESOURCE_SPANS.resource);
    field.writeAttributes(writer, RESOURCE.attributes, attributes);
    field.closeField(writer, start);
  });
}

function encodeScope(scope: InstrumentationScope): Buffer {
  return encode((writer) => {
    const start = field.openField(writer, SCOPE_SPANS.scope);
    writeIfAny(writer, SCOPE.name, scope.name);
    writeIfAny(writer, SCOPE.version, scope.version);
    field.writeAttributes(writer, SCOPE.attributes, scope.attributes);
    field.closeField(writer, start);
    writeIfAny(writer, SCOPE_SPANS.schemaUrl, scope.schemaUrl);
  });
}

function message(tag: number, parts: Buffer[]): Buffer[] {
  const size = parts.reduce((sum, part) => sum + part.length, 0);
  return [encode((writer) => field.writeVarint(writer, tag, size)), ...parts];
}

function frame(batch: EncodedBatch): Buffer[] {
  return [...groupsByResource(batch)].flatMap(([resource, groups]) =>
    message(REQUEST.resourceSpans, [
      encodeResource(resource.attributes),
      ...groups.flatMap(({ scope, data }) => message(RESOURCE_SPANS.scopeSpans, [encodeScope(scope), data])),
      encode((writer) => writeIfAny(writer, RESOURCE_SPANS.schemaUrl, resource.schemaUrl)),
    ]),
  );
}

export const otlpProtobuf: WireFormat = { writeSpan, frame };
