import type { Context, SpanContext, TextMapGetter, TextMapPropagator, TextMapSetter } from '@opentelemetry/api';
import { SAMPLED_FLAG, contextToInject, withCaller, type CallerContext } from '../context/caller';
import { isSuppressed } from '../context/context';
import { NO_TRACE_ID } from '../context/ids';
import { firstValue } from './headers';

export const CLOUD_TRACE_HEADER = 'x-cloud-trace-context';

const HEADER = /^([0-9a-f]{32})(?:\/(\d{1,20}))?(?:;o=(.*))?$/i;

/** The hex form of an unsigned 64-bit decimal span id. */
export function spanIdFromDecimal(decimal: string): string | undefined {
  const hex = /^\d{1,20}$/.test(decimal) ? BigInt(decimal).toString(16).padStart(16, '0') : '';
  return hex.length === 16 ? hex : undefined;
}

/** A span id of 0, or none, gives the trace id without a parent. */
export function parseCloudTrace(header: unknown): CallerContext | undefined {
  const match = HEADER.exec(firstValue(header) ?? '');
  if (!match || match[1] === NO_TRACE_ID) return undefined;
  const spanId = spanIdFromDecimal(match[2] ?? '0');
  if (!spanId) return undefined;
  // As in Google's agent, options that are absent or not a number mean "traced".
  const options = Number(match[3]);
  const traceFlags = Number.isNaN(options) ? SAMPLED_FLAG : options & SAMPLED_FLAG;
  return { traceId: match[1].toLowerCase(), spanId, traceFlags, isRemote: true };
}

export function formatCloudTrace({ traceId, spanId, traceFlags }: SpanContext): string {
  return `${traceId}/${BigInt(`0x${spanId}`)};o=${traceFlags & SAMPLED_FLAG}`;
}

/** Google Cloud's `x-cloud-trace-context` header. */
export class CloudTracePropagator implements TextMapPropagator<unknown> {
  inject(context: Context, carrier: unknown, setter: TextMapSetter<unknown>): void {
    const spanContext = contextToInject(context);
    if (spanContext && !isSuppressed(context)) setter.set(carrier, CLOUD_TRACE_HEADER, formatCloudTrace(spanContext));
  }

  extract(context: Context, carrier: unknown, getter: TextMapGetter<unknown>): Context {
    return withCaller(context, parseCloudTrace(getter.get(carrier, CLOUD_TRACE_HEADER)));
  }

  fields(): string[] {
    return [CLOUD_TRACE_HEADER];
  }
}
