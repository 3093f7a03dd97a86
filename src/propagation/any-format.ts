import { SAMPLED_FLAG, type CallerContext, type TraceContext } from '../context/caller';
import { NO_SPAN_ID, isSpanId, isTraceId } from '../context/ids';
import { readProperty } from '../support/text';
import { formatB3, parseB3 } from './b3';
import { formatCloudTrace, parseCloudTrace, spanIdFromDecimal } from './cloud-trace';
import { formatTraceparent, parseTraceparent } from './w3c';

/** A `traceparent`, `x-cloud-trace-context` or `b3` value, or the Cloud Trace agent's object. */
export type IncomingTraceContext = string | readonly string[] | TraceContext | null | undefined;

const FORMATS = [
  { parse: parseTraceparent, format: formatTraceparent },
  { parse: parseCloudTrace, format: formatCloudTrace },
  { parse: parseB3, format: formatB3 },
];

function isObjectForm(incoming: IncomingTraceContext): incoming is TraceContext {
  return typeof incoming === 'object' && incoming !== null && !Array.isArray(incoming);
}

/** A span id of 16 hex digits is hex; any other is decimal, as the agent wrote it. */
function fromObject(incoming: TraceContext): CallerContext | undefined {
  const traceId = readProperty(incoming, 'traceId');
  const givenId = readProperty(incoming, 'spanId') ?? NO_SPAN_ID;
  const spanId = isSpanId(givenId) ? givenId : typeof givenId === 'string' && spanIdFromDecimal(givenId);
  if (!isTraceId(traceId) || !spanId) return undefined;
  const options = readProperty(incoming, 'options');
  const traceFlags = typeof options === 'number' ? options & SAMPLED_FLAG : SAMPLED_FLAG;
  return { traceId: traceId.toLowerCase(), spanId: spanId.toLowerCase(), traceFlags, isRemote: true };
}

export function parseAnyFormat(incoming: IncomingTraceContext): CallerContext | undefined {
  if (isObjectForm(incoming)) return fromObject(incoming);
  for (const { parse } of FORMATS) {
    const caller = parse(incoming);
    if (caller) return caller;
  }
  return undefined;
}

/** The incoming ids in the incoming form, marked as traced only if both sides traced. */
export function responseTraceContext(incoming: IncomingTraceContext, isTraced: boolean): string | TraceContext {
  if (isObjectForm(incoming)) {
    if (!fromObject(incoming)) return '';
    const options = isTraced && typeof incoming.options === 'number' ? incoming.options & SAMPLED_FLAG : 0;
    return { traceId: incoming.traceId, spanId: incoming.spanId, options };
  }
  for (const { parse, format } of FORMATS) {
    const caller = parse(incoming);
    if (!caller) continue;
    const isSampled = isTraced && (caller.deferred || (caller.traceFlags & SAMPLED_FLAG) !== 0);
    const traceFlags = (caller.traceFlags & ~SAMPLED_FLAG) | (isSampled ? SAMPLED_FLAG : 0);
    return format({ ...caller, traceFlags, deferred: false });
  }
  return '';
}
