import type { SpanContext, SpanKind, TraceState } from '@opentelemetry/api';
import { wireFlags } from '../../context/random-flag';
import { guard } from '../../support/guard';

/**
 * Protobuf readers stop at 100 nested messages and refuse the whole request. An event's attribute starts at the
 * seventh; each array adds two and each map three. Deeper values are written as empty.
 */
export const VALUE_NESTING_BUDGET = 90;
export const ARRAY_NESTING = 2;
export const MAP_NESTING = 3;

const REMOTENESS_KNOWN = 0x100;
const IS_REMOTE = 0x200;

/** The `flags` of a span, where `isRemote` is its parent's, or of a link. */
export function otlpFlags(context: SpanContext, isRemote: boolean | undefined): number {
  return (wireFlags(context) & 0xff) | REMOTENESS_KNOWN | (isRemote ? IS_REMOTE : 0);
}

/** The API's kinds start at 0, which in OTLP means that there is none. */
export function otlpKind(kind: SpanKind | undefined): number {
  return kind == null ? 0 : (kind | 0) + 1;
}

export function isInt64(value: number): boolean {
  return Number.isInteger(value) && Math.abs(value) < 2 ** 63;
}

export function traceStateOf({ traceState }: SpanContext): string | undefined {
  return traceState && serialize(traceState);
}

/** Apart, because its closure would cost every span an allocation. */
function serialize(traceState: TraceState): string | undefined {
  return guard('serializing a tracestate', () => traceState.serialize()) || undefined;
}
