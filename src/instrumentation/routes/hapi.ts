import { readProperty } from '../../support/text';
import { exportsEndingIn, recordedRequest, type NamerHost, type RouteNamer } from './types';

interface HapiRequest {
  readonly raw?: { readonly req: unknown };
  readonly route?: { readonly path: string; readonly method: string };
}

export function hapiNamer({ patches, isOn }: NamerHost): RouteNamer {
  const patched = new WeakSet<object>();
  return {
    discover(loadedFiles) {
      for (const requestClass of exportsEndingIn(loadedFiles, '/hapi/lib/request.js')) {
        const prototype = readProperty(requestClass, 'prototype') as object | undefined;
        if (!prototype || patched.has(prototype)) continue;
        patched.add(prototype);
        patches.wrap<HapiRequest>(prototype, '_lookup', (original) => {
          return function _lookup(...args) {
            const result = original.apply(this, args);
            const served = recordedRequest(this.raw?.req);
            // hapi's own routes, for 404 and the like, have the method `_special`.
            if (served && this.route?.method !== '_special' && isOn()) served.ownRoute = this.route?.path;
            return result;
          };
        });
      }
    },
  };
}
