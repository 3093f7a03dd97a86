import type { NamerHost, RouteNamer } from './types';

interface RestifyRequest {
  readonly route?: { readonly path?: unknown; readonly spec?: unknown };
}

export function restifyNamer({ isOn }: NamerHost): RouteNamer {
  return {
    finish(served, request) {
      const { route } = request as RestifyRequest;
      if (route?.spec !== undefined && route.path !== undefined && isOn()) served.ownRoute = String(route.path);
    },
  };
}
