import { hasMethods } from '../../support/options';
import { readProperty } from '../../support/text';
import { reportFault } from '../http/emitters';
import type { ServedRequest } from '../http/served-request';
import { mountPattern, type Layer } from './express-mounts';
import { exportsEndingIn, joinRoute, recordedRequest, type NamerHost, type RouteNamer } from './types';

interface ExpressRequest {
  readonly baseUrl?: string;
}

interface Mount {
  readonly pattern: string;
  /** How much of the URL it stands for. */
  readonly urlLength: number;
}

const AT_ROOT: Mount = { pattern: '', urlLength: 0 };

/** A request's way through nested routers. Each pass through a router has a `next` of its own, which tells them apart. */
class Descent {
  hasRoute = false;
  private readonly passes = new Map<unknown, Mount>();
  private entered = AT_ROOT;

  visit(served: ServedRequest, layer: Layer, { baseUrl = '' }: ExpressRequest, next: unknown): void {
    const mount = this.passes.get(next) ?? this.entered;
    this.passes.set(next, mount);
    this.entered = mount;
    if (layer.route) {
      this.hasRoute = true;
      served.ownRoute = joinRoute(mount.pattern, String(layer.route.path));
      return;
    }
    if (baseUrl.length > mount.urlLength) {
      const pattern = joinRoute(mount.pattern, mountPattern(layer, baseUrl.slice(mount.urlLength)));
      this.entered = { pattern, urlLength: baseUrl.length };
    }
    // Middleware that answers, such as a static folder, is named by its mount.
    if (!this.hasRoute) served.ownRoute = this.entered.pattern || undefined;
  }
}

/** The first layer of an application, which is how Express is found in a bundle. */
function firstLayerOf(app: unknown): unknown {
  if (!hasMethods(app, 'handle', 'defaultConfiguration')) return undefined;
  const router = hasMethods(app, 'lazyrouter') ? readProperty(app, '_router') : readProperty(app, 'router');
  return readProperty(readProperty(router, 'stack'), '0');
}

export function expressNamer({ patches, isOn }: NamerHost): RouteNamer {
  const patched = new WeakSet<object>();

  const patchLayers = (prototype: unknown): void => {
    const method = ['handleRequest', 'handle_request'].find((name) => hasMethods(prototype, name, 'match'));
    if (!method || patched.has(prototype as object)) return;
    patched.add(prototype as object);
    patches.wrap<Layer>(prototype as object, method, (original) => {
      return function handleRequest(request, response, next) {
        try {
          // A layer with a `method` is one of a route's own handlers.
          const served = 'method' in this ? undefined : recordedRequest(request);
          if (served && isOn())
            ((served.routeState ??= new Descent()) as Descent).visit(served, this, request as ExpressRequest, next);
        } catch (error) {
          reportFault(error);
        }
        return original.call(this, request, response, next);
      };
    });
  };

  const patchApp = (app: unknown): void => {
    const layer = firstLayerOf(app);
    if (layer) patchLayers(Object.getPrototypeOf(layer));
  };

  return {
    discover(loadedFiles, server) {
      for (const layerClass of exportsEndingIn(loadedFiles, '/lib/router/layer.js', '/lib/layer.js')) {
        patchLayers(readProperty(layerClass, 'prototype'));
      }
      server.listeners('request').forEach(patchApp);
    },
    finish(served, request) {
      const descent = served.routeState;
      // Express was loaded late, or bundled and wrapped: it is found now, for the next request.
      if (!(descent instanceof Descent)) return 'app' in request ? patchApp(request.app) : undefined;
      if (!descent.hasRoute && !(request as ExpressRequest).baseUrl) served.ownRoute = undefined;
    },
  };
}
