// Reads a list of ids as people paste it. An id may have a comma or a space, so some lists have several readings.

const SEPARATORS = { "\t": "tabs", ",": "commas", ";": "semicolons", " ": "spaces" };
const MOST_COLUMNS = 8;

const distinct = (ids) => [...new Set(ids.filter(Boolean))];

/** Without what stands round an id: separators, a bullet, quotes, or the name before an address. */
function bare(text) {
  const id = text.replace(/^[\s,;\u200b]+|[\s,;\u200b]+$/g, "").replace(/^[-*•]\s+/, "");
  const quoted = id.match(/^"((?:[^"]|"")*)"$/)?.[1].replaceAll('""', '"') ?? id.match(/^'([^']*)'$/)?.[1];
  const marked = id.match(/^'([^']+)$/)?.[1]; // as a spreadsheet marks text
  return (quoted ?? marked ?? id.match(/^[^<>]*<([^<>\s]+@[^<>\s]+)>$/)?.[1] ?? id).trim();
}

/** A separator between double quotes separates nothing. */
function cells(line, separator) {
  const found = [""];
  for (const piece of line.match(/"[^"]*"|[^]/g) ?? []) {
    if (piece === separator) found.push("");
    else found[found.length - 1] += piece;
  }
  return found.map(bare);
}

/** Each reading has a `label` and its `ids`. One that `isGuess` counts only if it finds a user. */
function allReadings(lines, isKnown) {
  const separators = Object.keys(SEPARATORS).filter((each) =>
    lines.some((line) => cells(line, each).filter(Boolean).length > 1),
  );
  const hasTabs = separators.includes("\t");
  const asWritten = lines.map((line) => (isKnown(line.trim()) ? line.trim() : bare(line)));
  const readings = hasTabs ? [] : [{ label: "Each line is one id", ids: asWritten }];
  if (!hasTabs) readings.push({ label: "Each line is one id, without the marks around it", ids: lines.map(bare) });
  for (const separator of hasTabs ? ["\t"] : separators) {
    const [rows, name] = [lines.map((line) => cells(line, separator)), SEPARATORS[separator]];
    const isOneId = (line, parts) => isKnown(bare(line)) && !parts.filter(Boolean).every(isKnown);
    const ids = rows.flatMap((parts, place) => (isOneId(lines[place], parts) ? bare(lines[place]) : parts));
    readings.push({ label: `The ids have ${name} between them`, ids, isGuess: separator === " " });
    const width = Math.max(...rows.map((row) => row.length));
    const isFull = (row) => row.length === width && row.filter(Boolean).length > 1;
    const isTable = hasTabs || (separator !== " " && rows.length > 1 && rows.every(isFull));
    for (let column = 0; isTable && column < Math.min(width, MOST_COLUMNS); column++) {
      const label = `The ids are in column ${column + 1}${hasTabs ? "" : `, by ${name}`}`;
      readings.push({ label, ids: rows.map((row) => row[column]) });
    }
  }
  return readings.map((reading) => ({ ...reading, ids: distinct(reading.ids) })).filter(({ ids }) => ids.length > 0);
}

const linesOf = (text) => text.split(/[\r\n]+/).filter((line) => bare(line));

/** Every id that some reading may have. */
export function candidates(text) {
  const lines = linesOf(text);
  return distinct([false, true].flatMap((known) => allReadings(lines, () => known).flatMap(({ ids }) => ids)));
}

/** The different readings, and the `likely` one: the only one, or the only one that finds users whom others miss. */
export function readingsOf(text, isKnown) {
  const byIds = new Map();
  for (const reading of allReadings(linesOf(text), isKnown)) {
    const key = JSON.stringify(reading.ids);
    if (!byIds.has(key) && (!reading.isGuess || reading.ids.some(isKnown))) byIds.set(key, reading);
  }
  const all = [...byIds.values()];
  const sets = all.map(({ ids }) => new Set(ids));
  const findsMore = ({ ids }) => ids.some((id) => isKnown(id) && !sets.every((set) => set.has(id)));
  const readings = all.filter((reading) => !reading.isGuess || findsMore(reading));
  const best = readings.length === 1 ? readings : readings.filter(findsMore);
  return { readings, likely: best.length === 1 ? best[0] : undefined };
}
