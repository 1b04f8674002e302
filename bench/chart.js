const [LEFT, WIDTH, ROW, TOP] = [240, 340, 54, 44];

/** `results` are `[name, ours, theirs]`. */
export function chartOf(results) {
  const most = Math.max(
    ...results.flatMap(([, ours, theirs]) => [ours, theirs].map(({ perCpuSecond }) => perCpuSecond)),
  );
  function bar(y, name, { perCpuSecond }, colour) {
    const width = Math.round((perCpuSecond / most) * WIDTH);
    return `<rect x="${LEFT}" y="${y}" width="${width}" height="18" rx="2" fill="${colour}"/>
  <text x="${LEFT + width + 6}" y="${y + 14}">${Math.round(perCpuSecond).toLocaleString('en')} ${name}</text>`;
  }
  const rows = results.map(([name, ours, theirs], index) => {
    const y = TOP + index * ROW;
    return `<text x="16" y="${y + 24}">${name}</text>
  ${bar(y, 'Grantry', ours, '#2457d6')}
  ${bar(y + 21, 'baseline', theirs, '#8a93a3')}`;
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 700 ${TOP + results.length * ROW}" font-family="sans-serif" font-size="13" fill="#1b2230">
  <title>Requests per second of server CPU</title>
  <rect width="100%" height="100%" rx="6" fill="#fff"/>
  <text x="16" y="26" font-weight="bold">Requests per second of server CPU</text>
  ${rows.join('\n  ')}
</svg>
`;
}
