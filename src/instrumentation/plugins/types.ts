import type { MeterProvider, TracerProvider } from '@opentelemetry/api';
import type { Tracer } from '../../tracing/tracer-types';

interface PatchTarget {
  /** A file inside the package. By default its entry point. */
  file?: string;
  /** A semver range. By default every version. */
  versions?: string;
}

/** Changes a module's exports in place. */
export interface Monkeypatch<Exports = unknown> extends PatchTarget {
  patch(moduleExports: Exports, tracer: Tracer): void;
  unpatch?(moduleExports: Exports): void;
}

/** Returns the exports to use in place of a module's. */
export interface Intercept<Exports = unknown> extends PatchTarget {
  intercept(moduleExports: Exports, tracer: Tracer): Exports;
}

export type Patch<Exports = unknown> = Monkeypatch<Exports> | Intercept<Exports>;

/** What a plugin's file exports. Every patch that matches is applied, in order. */
export type Plugin = Patch[];

/** The part of an official instrumentation that tracegate uses. */
export interface Instrumentation {
  readonly instrumentationName: string;
  enable(): void;
  disable(): void;
  setTracerProvider(tracerProvider: TracerProvider): void;
  setMeterProvider?(meterProvider: MeterProvider): void;
  getConfig?(): { enabled?: boolean };
  getModuleDefinitions?(): readonly { readonly name: string }[];
}
