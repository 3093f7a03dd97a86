const http = require('node:http');

const answer = (request, response) => response.end('{"id":7}');
const listener = process.argv[3] === 'express' ? require('express')().get('/users/:id', answer) : answer;

http.createServer(listener).listen(0, '127.0.0.1', function () {
  process.send({ port: this.address().port, readyMillis: performance.now() });
});

process.on('message', () => {
  const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage();
  process.send({ cpuMicros: userCPUTime + systemCPUTime, peakMebibytes: maxRSS / 1024 });
});
