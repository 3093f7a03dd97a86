import { defaultTextMapSetter, type Context, type TextMapGetter, type TextMapPropagator } from '@opentelemetry/api';
import { apiGlobals } from '../support/api-globals';
import { warnThrown } from '../support/warnings';
import { defaultPropagator, type CompositePropagator } from './composite';
import { anyCaseGetter, type HeaderCarrier } from './headers';

const fallback = defaultPropagator();

/** The registered propagator, or W3C's while there is none. */
function activePropagator(): TextMapPropagator<unknown> {
  return apiGlobals()?.propagation ?? fallback;
}

export function extractsOnlyW3C(): boolean {
  return (activePropagator() as Partial<CompositePropagator>).isW3COnly === true;
}

export function extractHeaders(
  context: Context,
  headers: HeaderCarrier,
  getter: TextMapGetter<HeaderCarrier> = anyCaseGetter,
): Context {
  try {
    return activePropagator().extract(context, headers, getter as TextMapGetter<unknown>) ?? context;
  } catch (error) {
    warnThrown("a propagator's extract", error);
    return context;
  }
}

/** The headers that an outgoing call made in `context` should carry. */
export function outgoingHeaders(context: Context): Record<string, string> {
  const headers = {};
  try {
    activePropagator().inject(context, headers, defaultTextMapSetter);
  } catch (error) {
    warnThrown("a propagator's inject", error);
  }
  return headers;
}
