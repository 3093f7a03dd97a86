import * as api from '@opentelemetry/api';
import { ownContextManager } from '../context/context-manager';
import { aPropagator } from '../propagation/composite';
import { apiGlobals, registerGlobal } from '../support/api-globals';
import * as is from '../support/options';
import { warn } from '../support/warnings';

/** `null` leaves that global as it is. So does leaving it out, if something has set it already. */
export interface RegisterOptions {
  propagator?: api.TextMapPropagator<unknown> | null;
  contextManager?: api.ContextManager | null;
}

const aNull = is.check('null', (value) => value === null);

export const REGISTER_CHECKS: is.Checks<RegisterOptions> = {
  propagator: is.either(aPropagator, aNull),
  contextManager: is.either(is.withMethods('a context manager', 'active', 'with', 'bind', 'enable'), aNull),
};

interface Registrant extends api.TracerProvider {
  readonly isShutDown: boolean;
  propagatorToRegister(given: api.TextMapPropagator<unknown> | undefined): api.TextMapPropagator<unknown>;
}

let registered: { provider: Registrant; proxy: unknown; propagator: unknown } | undefined;

function claim(slot: 'context' | 'propagation' | 'trace', what: string, set: () => boolean): boolean {
  if (registerGlobal(slot, set)) return true;
  warn(`register:${what}`, `the global ${what} could not be set, because another is set already. Start only one SDK`);
  return false;
}

/** Puts a provider behind `@opentelemetry/api`, with a context manager and a propagator. */
export function registerProvider(provider: Registrant, { contextManager, propagator }: RegisterOptions): void {
  // One of ours that was shut down gives way, so that tests and reloaders can start again.
  if (registered?.provider.isShutDown) {
    if (apiGlobals()?.trace === registered.proxy) api.trace.disable();
    if (apiGlobals()?.propagation === registered.propagator) api.propagation.disable();
  }
  if (contextManager || (contextManager === undefined && !apiGlobals()?.context)) {
    const manager = contextManager ?? ownContextManager;
    manager.enable();
    claim('context', 'context manager', () => api.context.setGlobalContextManager(manager));
  }
  const setsPropagator = propagator || (propagator === undefined && !apiGlobals()?.propagation);
  const own = setsPropagator ? provider.propagatorToRegister(propagator) : undefined;
  if (own) claim('propagation', 'propagator', () => api.propagation.setGlobalPropagator(own));
  if (claim('trace', 'tracer provider', () => api.trace.setGlobalTracerProvider(provider))) {
    registered = { provider, proxy: apiGlobals()?.trace, propagator: own };
  }
}
