const http = require('node:http');
const https = require('node:https');
const { buffer } = require('node:stream/consumers');
const { gunzipSync } = require('node:zlib');
const grpc = require('@grpc/grpc-js');
const { cleanups, listen } = require('./index');
const { decodeSpans, encodeResponse } = require('./otlp');

/**
 * A loopback backend for OTLP and Zipkin. `collector.answer(request, response)` may answer in its place by returning
 * something truthy, and the request's spans then do not count as delivered.
 */
async function startCollector({ answer, tls, port } = {}) {
  const collector = { spans: [], requests: [], connections: 0, answer };
  const onRequest = async (incoming, response) => {
    const raw = await buffer(incoming).catch(() => undefined);
    if (!raw) return;
    const { url, headers } = incoming;
    const body = headers['content-encoding'] === 'gzip' ? gunzipSync(raw) : raw;
    const isZipkin = url.includes('/api/v2/spans');
    const spans = isZipkin ? JSON.parse(body) : decodeSpans(body, headers['content-type'] === 'application/json');
    const request = { url, headers, body, spans, at: Date.now(), socket: incoming.socket };
    collector.requests.push(request);
    if (await collector.answer?.(request, response)) return;
    for (const span of spans) collector.spans.push(span);
    response.writeHead(isZipkin ? 202 : 200).end();
  };
  collector.server = tls ? https.createServer(tls, onRequest) : http.createServer(onRequest);
  collector.server.on('connection', () => collector.connections++);
  collector.port = await listen(collector.server, port);
  collector.origin = `${tls ? 'https' : 'http'}://127.0.0.1:${collector.port}`;
  collector.url = `${collector.origin}/v1/traces`;
  return collector;
}

/** A real gRPC server. `collector.answer(request)` may return `{ error }` or `{ response }`. */
async function startGrpcCollector({ answer, credentials = grpc.ServerCredentials.createInsecure(), options } = {}) {
  const collector = { spans: [], requests: [], answer };
  const server = new grpc.Server(options);
  const Export = {
    path: '/opentelemetry.proto.collector.trace.v1.TraceService/Export',
    requestDeserialize: (body) => decodeSpans(body),
    responseSerialize: encodeResponse,
  };
  const onCall = async ({ request: spans, metadata }, callback) => {
    const request = { spans, headers: metadata.getMap(), at: Date.now() };
    collector.requests.push(request);
    const { error, response = {} } = (await collector.answer?.(request)) ?? {};
    if (!error) for (const span of spans) collector.spans.push(span);
    callback(error, response);
  };
  server.addService({ Export }, { Export: onCall });
  collector.port = await new Promise((resolve, reject) =>
    server.bindAsync('127.0.0.1:0', credentials, (error, port) => (error ? reject(error) : resolve(port))),
  );
  cleanups.push(() => server.forceShutdown());
  collector.origin = collector.url = `http://127.0.0.1:${collector.port}`;
  return collector;
}

module.exports = { startCollector, startGrpcCollector };
