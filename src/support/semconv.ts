import type * as conventions from '@opentelemetry/semantic-conventions';

type StableName = Extract<(typeof conventions)[keyof typeof conventions], string>;

/** Stable attribute names. The compiler checks them against the official package, which then need not be loaded. */
export const ATTR = {
  CLIENT_ADDRESS: 'client.address',
  CODE_FUNCTION_NAME: 'code.function.name',
  CODE_STACKTRACE: 'code.stacktrace',
  ERROR_TYPE: 'error.type',
  EXCEPTION_MESSAGE: 'exception.message',
  EXCEPTION_STACKTRACE: 'exception.stacktrace',
  EXCEPTION_TYPE: 'exception.type',
  HTTP_REQUEST_METHOD: 'http.request.method',
  HTTP_REQUEST_METHOD_ORIGINAL: 'http.request.method_original',
  HTTP_RESPONSE_STATUS_CODE: 'http.response.status_code',
  HTTP_ROUTE: 'http.route',
  NETWORK_PEER_ADDRESS: 'network.peer.address',
  NETWORK_PEER_PORT: 'network.peer.port',
  NETWORK_PROTOCOL_VERSION: 'network.protocol.version',
  SERVER_ADDRESS: 'server.address',
  SERVER_PORT: 'server.port',
  SERVICE_INSTANCE_ID: 'service.instance.id',
  SERVICE_NAME: 'service.name',
  SERVICE_NAMESPACE: 'service.namespace',
  SERVICE_VERSION: 'service.version',
  TELEMETRY_SDK_LANGUAGE: 'telemetry.sdk.language',
  TELEMETRY_SDK_NAME: 'telemetry.sdk.name',
  TELEMETRY_SDK_VERSION: 'telemetry.sdk.version',
  URL_FULL: 'url.full',
  URL_PATH: 'url.path',
  URL_QUERY: 'url.query',
  URL_SCHEME: 'url.scheme',
  USER_AGENT_ORIGINAL: 'user_agent.original',
} as const satisfies Record<string, StableName>;
