import { inspect } from 'node:util';
import { SpanKind, SpanStatusCode, type Attributes } from '@opentelemetry/api';
import { millisBetween } from '../spans/clock';
import { failureMessage } from '../spans/exception';
import { treeRows, type TreeRow } from '../spans/span-tree';
import type { ReadableSpan } from '../spans/types';
import { ATTR } from '../support/semconv';
import { shorten } from '../support/text';
import type { RecentTrace } from './recent-traces';
import type { SpanView, TraceSummary, TraceView } from './views';

const MAX_TEXT_LENGTH = 4000;

function text(value: unknown): string {
  return shorten(typeof value === 'string' ? value : inspect(value, { breakLength: Infinity }), MAX_TEXT_LENGTH);
}

function texts(attributes: Attributes = {}): Record<string, string> {
  return Object.fromEntries(Object.entries(attributes).map(([key, value]) => [text(key), text(value)]));
}

function spanView({ span, depth, offsetMillis, durationMillis }: TreeRow): SpanView {
  const { name, version } = span.instrumentationScope;
  return {
    spanId: span.spanContext().spanId,
    parentSpanId: span.parentSpanContext?.spanId,
    name: text(span.name),
    kind: SpanKind[span.kind],
    service: text(span.resource.attributes[ATTR.SERVICE_NAME]),
    library: text(version ? `${name}@${version}` : name),
    depth,
    offsetMillis,
    durationMillis,
    error: span.status.code === SpanStatusCode.ERROR ? text(failureMessage(span)) : undefined,
    attributes: texts(span.attributes),
    events: span.events.map((event) => ({ name: text(event.name), attributes: texts(event.attributes) })),
  };
}

export function traceSummary({ id, root, spans, omittedSpans, errorCount }: RecentTrace): TraceSummary {
  const { name, startTime, endTime } = root as ReadableSpan;
  return {
    id,
    traceId: (root as ReadableSpan).spanContext().traceId,
    name: text(name),
    startedAt: millisBetween([0, 0], startTime),
    durationMillis: millisBetween(startTime, endTime),
    spanCount: spans.length + omittedSpans,
    errorCount,
  };
}

export function traceView(trace: RecentTrace): TraceView {
  return { ...traceSummary(trace), spans: treeRows(trace.spans).map(spanView), omittedSpans: trace.omittedSpans };
}
