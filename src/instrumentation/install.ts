import type { MeterProvider } from '@opentelemetry/api';
import { guard } from '../support/guard';
import { memoizeWeakly } from '../support/memoize';
import { Patches } from '../support/patches';
import { readProperty } from '../support/text';
import { VERSION } from '../support/version';
import { warnOnce } from '../support/warnings';
import type { TracerProvider } from '../tracing/provider';
import type { Tracer } from '../tracing/tracer-types';
import { isFetchWatchedByOthers, traceFetch } from './http/fetch';
import { HttpLibrary } from './http/http-library';
import { traceHttp1Clients } from './http/http1-client';
import { traceHttp1Servers } from './http/http1-server';
import { traceHttp2Clients } from './http/http2-client';
import { traceHttp2Servers } from './http/http2-server';
import { loadedFiles } from './loaded-files';
import type { Instrumentation } from './plugins/types';
import { routeNaming } from './routes/naming';
import { FRAMEWORKS, OFFICIAL_PREFIX, type Selection } from './selection';

export interface InstallSetup {
  readonly provider: TracerProvider;
  readonly selection: Selection;
  readonly instrumentations: readonly Instrumentation[];
  readonly meterProvider: MeterProvider | undefined;
}

const OFFICIAL_HTTP = `${OFFICIAL_PREFIX}http`;
const OFFICIAL_UNDICI = `${OFFICIAL_PREFIX}undici`;
const OFFICIAL_GRPC = `${OFFICIAL_PREFIX}grpc`;

/** An official instrumentation that was constructed but could not patch must not leave requests untraced. */
function isHttpPatchedByOfficial(http: typeof import('node:http')): boolean {
  return [http.request, http.Server.prototype.emit].some((method) => readProperty(method, '__wrapped'));
}

/** The official gRPC instrumentation traces grpc-js only. The loaded files are searched once for each session. */
const mayBeOfGrpcJs = memoizeWeakly<object, boolean>(() =>
  [...loadedFiles().keys()].some((file) => file.includes('/grpc-js/')),
);

function installBuiltIn(patches: Patches, { provider, selection }: InstallSetup): void {
  const { registry } = provider;
  const nodeHttp = require('node:http') as typeof import('node:http');
  const tracerFor = (name: string): Tracer => provider.getTracer(`tracegate/${name}`, VERSION);
  const libraryFor = (name: string, standsDown: () => boolean): HttpLibrary | undefined =>
    selection.allowsBuiltIn(name)
      ? new HttpLibrary(tracerFor(name), selection.httpOptions(name), standsDown)
      : undefined;
  const hasOfficialHttp = (): boolean => registry.has(OFFICIAL_HTTP) && isHttpPatchedByOfficial(nodeHttp);
  const isOfficialGrpc = (session: object, contentType: unknown): boolean =>
    registry.has(OFFICIAL_GRPC) && /^application\/grpc($|[+;])/.test(String(contentType)) && mayBeOfGrpcJs(session);

  const http1 = { http: libraryFor('http', hasOfficialHttp), https: libraryFor('https', hasOfficialHttp) };
  const http2 = libraryFor('http2', () => false);
  const fetch = libraryFor('fetch', () => registry.has(OFFICIAL_UNDICI) && isFetchWatchedByOthers());
  const routes = routeNaming(
    patches,
    FRAMEWORKS.filter((name) => selection.allowsBuiltIn(name)),
    tracerFor,
  );
  if (http1.http ?? http1.https) {
    traceHttp1Servers(patches, http1, routes);
    traceHttp1Clients(patches, http1);
  }
  if (http2) {
    traceHttp2Servers(patches, http2, routes, isOfficialGrpc);
    traceHttp2Clients(patches, http2, isOfficialGrpc);
  }
  if (fetch) traceFetch(patches, fetch);
}

/** Loads nothing unless there is an official instrumentation or a plugin. */
function installOthers(patches: Patches, { provider, selection, instrumentations, meterProvider }: InstallSetup): void {
  const passedNames = instrumentations.map(({ instrumentationName }) => instrumentationName);
  const discovered = selection.discover((name) => passedNames.includes(name) || provider.registry.has(name));
  for (const name of selection.unmatched(discovered)) {
    warnOnce(
      `plugins.${name}`,
      `plugins.${name} has no effect: it has no path, and no ${OFFICIAL_PREFIX}${name} was found to configure`,
    );
  }
  const patchedModules: string[] = [];
  if (instrumentations.length + discovered.size > 0) {
    const { installOfficial } = require('./plugins/official') as typeof import('./plugins/official');
    const setup = { passed: instrumentations, discovered, selection, tracerProvider: provider, meterProvider };
    patchedModules.push(...installOfficial(patches, setup));
  }
  for (const { moduleName, source } of selection.ownPlugins()) {
    const { installPlugin } = require('./plugins/own-plugins') as typeof import('./plugins/own-plugins');
    installPlugin(patches, moduleName, source, provider.getTracer(moduleName));
    patchedModules.push(moduleName);
  }
  if (patchedModules.length === 0) return;
  (require('./plugins/imports') as typeof import('./plugins/imports')).bridgeImports(patches, patchedModules);
}

/** Traces what is built in, then what the ecosystem and plugins add. Returns the way to undo it all. */
export function installInstrumentation(setup: InstallSetup): () => void {
  const patches = new Patches();
  guard('setting up HTTP tracing', () => installBuiltIn(patches, setup));
  guard('setting up instrumentations', () => installOthers(patches, setup));
  return () => patches.undo();
}
