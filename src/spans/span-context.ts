import { SAMPLED_FLAG, type CallerContext } from '../context/caller';
import type { IdGenerator } from '../context/ids';
import { hasRandomId, withRandomId } from '../context/random-flag';
import { roomyObjects } from '../support/roomy-objects';
import type { TraceState } from '@opentelemetry/api';

/** The fifth place is for the random flag. */
const EmptyContext = roomyObjects<CallerContext>(5);

/** The context of a new span in the trace of `origin`, or of the first span of a trace if there is no origin. */
export function nextSpanContext(
  ids: IdGenerator,
  origin: CallerContext | undefined,
  isSampled: boolean,
  traceId: string = origin ? origin.traceId : ids.generateTraceId(),
  traceState: TraceState | undefined = origin?.traceState,
): CallerContext {
  const context = new EmptyContext();
  context.traceId = traceId;
  context.spanId = ids.generateSpanId();
  context.traceFlags = isSampled ? SAMPLED_FLAG : 0;
  context.traceState = traceState;
  if (origin?.debug) context.debug = true;
  return (origin ? hasRandomId(origin) : ids.randomTraceIds) ? withRandomId(context) : context;
}
