export const percentile = (numbers, rank) =>
  Float64Array.from(numbers).sort()[Math.ceil((numbers.length * rank) / 100) - 1]
export const median = (numbers) => percentile(numbers, 50)
export const whole = (number) => Math.round(number).toLocaleString('en')

/** Each round begins one further on, so that nobody always goes first. */
export function* inTurns (items, rounds) {
  for (let round = 0; round < rounds; round++) {
    for (let index = 0; index < items.length; index++) yield items[(round + index) % items.length]
  }
}

export function printTable (title, note, head, rows) {
  if (rows.length === 0) return
  const line = (cells) => `| ${cells.join(' | ')} |`
  console.log(
    [`\n## ${title}\n`, `${note}\n`, line(head), `|${'---|'.repeat(head.length)}`, ...rows.map(line)].join('\n')
  )
}
