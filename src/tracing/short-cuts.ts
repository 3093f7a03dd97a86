// The commonest starts of a span. Each gives what the pipeline's whole way would, or else undefined and changes nothing.
import type { Context, Span as ApiSpan } from '@opentelemetry/api';
import type { PolicyGate } from '../policy/gate';
import { SpanRequest } from '../policy/request';
import { LocalTrace } from '../spans/local-trace';
import type { SpanOwner, SpanSettings } from '../spans/owner';
import { RecordingSpan } from '../spans/recording-span';
import { nextSpanContext } from '../spans/span-context';
import type { Span } from '../spans/types';
import { RefusedSpan, TransparentSpan } from '../spans/untraced-spans';
import { toText } from '../support/text';
import type { Audience } from './audience';
import type { HeldTraces } from './keep/held-traces';
import { addCorrelationId, kindIn, newChild, newSpan, type StartOptions } from './new-span';

/** What they need of the pipeline. */
interface Way extends SpanSettings {
  readonly gate: PolicyGate;
  readonly audience: Audience;
  readonly held: HeldTraces;
  readonly isKeeping: boolean;
  readonly maxSpansPerTrace: number;
  readonly isStopped: boolean;
  announce(span: RecordingSpan, parentContext: Context): Span;
}

export function shortCut(
  way: Way,
  owner: SpanOwner,
  name: string,
  options: StartOptions,
  context: Context,
  active: ApiSpan | undefined,
): Span | undefined {
  if (!owner.library.enabled) return disabledChild(owner, active);
  if (way.isStopped) return undefined;
  if (active === undefined) return rootByRatio(way, owner, name, options, context);
  if (!(active instanceof RefusedSpan)) return recordedChild(way, owner, name, options, context, active);
  return active.owner.pipeline === way ? refusedChild(owner, active.root ?? active) : undefined;
}

export function refusedChild(owner: SpanOwner, root: Span | undefined): Span {
  owner.library.counters.unsampled++;
  return new RefusedSpan(owner, root, undefined, undefined);
}

function disabledChild(owner: SpanOwner, active: ApiSpan | undefined): Span | undefined {
  if (!(active instanceof TransparentSpan && active.request)) return undefined;
  owner.library.counters.suppressed++;
  return new TransparentSpan(owner, active.ancestor, active.resource, 'UNTRACED', active.request);
}

function rootByRatio(
  way: Way,
  owner: SpanOwner,
  name: string,
  options: StartOptions,
  context: Context,
): Span | undefined {
  const { audience } = way;
  const decision = audience.observer ? undefined : way.gate.decideByRatio();
  if (!decision) return undefined;
  const isSampled = decision.action === 'record';
  if (!isSampled && !way.isKeeping) {
    const refused = new RefusedSpan(owner, undefined, undefined, decision.traceId);
    refused.kind = kindIn(options);
    owner.library.counters.unsampled++;
    return refused;
  }
  const trace = isSampled
    ? new LocalTrace(audience.everyone, audience.isPrivate)
    : way.held.keeper.hold(new SpanRequest(toText(name), options, context, undefined, owner.library), decision);
  const spanContext = nextSpanContext(way.ids, undefined, isSampled, decision.traceId);
  const span = newSpan(owner, name, options, trace, spanContext, undefined, way.resource);
  addCorrelationId(span, context);
  return way.announce(span, context);
}

function recordedChild(
  way: Way,
  owner: SpanOwner,
  name: string,
  options: StartOptions,
  context: Context,
  parent: ApiSpan,
): Span | undefined {
  if (!(parent instanceof RecordingSpan) || parent.owner.pipeline !== way || way.gate.spanSampler) return undefined;
  const { trace, resource } = parent;
  if (trace.fate === 'letGo' || owner.library.budget || trace.spanCount >= way.maxSpansPerTrace) return undefined;
  return way.announce(newChild(owner, name, options, parent, resource), context);
}
