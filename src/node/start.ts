import { VERSION } from '../support/version';
import { anObject, checkOptions, checkValue } from '../support/options';
import { warnOnce } from '../support/warnings';
import { REGISTER_CHECKS, type RegisterOptions } from '../tracing/globals';
import { TracerProvider } from '../tracing/provider';
import type { NamedTracer } from '../tracing/tracer';
import type { Tracer } from '../tracing/tracer-types';
import type { NodeTracerProviderOptions } from './options';
import { NodeTracerProvider } from './provider';

export interface StartOptions extends NodeTracerProviderOptions, RegisterOptions {}

const DEFAULT_TRACER_NAME = 'tracegate';

let provider: NodeTracerProvider | undefined;
let defaultTracer: NamedTracer | undefined;

function defaultTracerOf(source: TracerProvider): NamedTracer {
  return source.getTracer(DEFAULT_TRACER_NAME, VERSION) as NamedTracer;
}

/** The default tracer. Before `start()` it does nothing, and afterwards the same object is alive. */
export function get(): Tracer {
  if (defaultTracer) return defaultTracer;
  const idle = new TracerProvider();
  idle.pipeline.isStopped = true;
  return (defaultTracer = defaultTracerOf(idle));
}

/** The provider that `start()` built. Undefined before that. */
export function getProvider(): NodeTracerProvider | undefined {
  return provider;
}

/** Builds a `NodeTracerProvider`, registers it, and returns its default tracer. Only the first call counts. */
export function start(options: StartOptions = {}): Tracer {
  checkValue('options', options, anObject);
  if (provider && !provider.isShutDown) {
    if (Object.keys(options).length > 0) {
      warnOnce(
        'started twice',
        'start() was called again, and its options are ignored. Use tracegate/register or start(), not both',
      );
    }
    return get();
  }
  const { propagator, contextManager, ...providerOptions } = options;
  checkOptions('options', { propagator, contextManager }, REGISTER_CHECKS);
  provider = new NodeTracerProvider(providerOptions);
  provider.register({ propagator, contextManager });
  const live = defaultTracerOf(provider);
  if (!defaultTracer) return (defaultTracer = live);
  return Object.assign(defaultTracer, { pipeline: live.pipeline, library: live.library, scope: live.scope });
}
