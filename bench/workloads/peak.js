const fs = require('node:fs');

/** On Linux `maxRSS` starts at the size of the parent that forked the process, which would hide any smaller peak. */
exports.peakMebibytes = () =>
  process.platform === 'linux'
    ? /VmHWM:\s*(\d+)/.exec(fs.readFileSync('/proc/self/status', 'latin1'))[1] / 1024
    : process.resourceUsage().maxRSS / 1024;
