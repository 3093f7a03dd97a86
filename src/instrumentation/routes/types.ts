import type { Server } from 'node:net';
import type { Patches } from '../../support/patches';
import { watcherOf } from '../http/emitters';
import { ServedRequest } from '../http/served-request';

export type FrameworkName = 'express' | 'fastify' | 'koa' | 'hapi' | 'restify' | 'connect';

/** What a framework's namer is given. */
export interface NamerHost {
  readonly patches: Patches;
  /** False while the framework's library, `tracegate/<name>`, is switched off. The first call lists that library. */
  isOn(): boolean;
}

/** Finds the route of a request in one framework. */
export interface RouteNamer {
  /** Looks for the framework among the loaded files and the server's listeners. It may be called again. */
  discover?(loadedFiles: ReadonlyMap<string, unknown>, server: Server): void;
  /** For a framework that leaves its route on the request. */
  finish?(served: ServedRequest, request: object, server: Server): void;
}

/** The request's server span, if it is recorded. */
export function recordedRequest(request: unknown): ServedRequest | undefined {
  const watcher = watcherOf(request);
  return watcher instanceof ServedRequest && watcher.span.isRecording() ? watcher : undefined;
}

/** `/v1` and `/` make `/v1`. */
export function joinRoute(prefix: string, path: string): string {
  const base = prefix.endsWith('/') ? prefix.slice(0, -1) : prefix;
  return base + (base && path === '/' ? '' : path);
}

export function exportsEndingIn(loadedFiles: ReadonlyMap<string, unknown>, ...suffixes: string[]): unknown[] {
  return [...loadedFiles]
    .filter(([file]) => suffixes.some((suffix) => file.endsWith(suffix)))
    .map(([, exports]) => exports);
}
