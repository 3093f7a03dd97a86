import type { ContextManager, TextMapPropagator } from '@opentelemetry/api';

/** Where every 1.x copy of `@opentelemetry/api` keeps what was registered. */
export interface ApiGlobals {
  readonly version: string;
  readonly context?: ContextManager;
  readonly diag?: unknown;
  readonly propagation?: TextMapPropagator<unknown>;
  readonly trace?: unknown;
}

const API_KEY = Symbol.for('opentelemetry.js.api.1');

/** The API has no call that says whether anything is registered, so this reads its shared record. */
export function apiGlobals(): ApiGlobals | undefined {
  return (globalThis as { [API_KEY]?: ApiGlobals })[API_KEY];
}
