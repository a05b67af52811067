import escapeHtml from 'escape-html'

/** Markup. Any other value in a template is text. */
export class Html {
  constructor(readonly markup: string) {}
}

export type Content = Html | string | number | false | undefined | readonly Content[]

export function html(parts: TemplateStringsArray, ...values: Content[]): Html {
  return new Html(parts.map((part, index) => part + markupOf(values[index])).join(''))
}

function markupOf(content: Content): string {
  if (content instanceof Html) return content.markup
  if (Array.isArray(content)) return content.map(markupOf).join('')
  return content === false || content === undefined ? '' : escapeHtml(String(content))
}

/** Text between backticks becomes code. */
export function withCode(text: string): Content {
  return text.split('`').map((part, index) => (index % 2 === 1 ? html`<code>${part}</code>` : part))
}

/** The columns from `firstNumber` on are aligned as numbers. */
export function table(headings: readonly string[], firstNumber: number, body: Content): Html {
  const cells = headings.map(
    (heading, index) => html`<th${index >= firstNumber && html` class="number"`}>${heading}</th>`,
  )
  return html`<div class="scroll"><table><thead><tr>${cells}</tr></thead>\n${body}</table></div>`
}

export function numbers(...values: Content[]): Html[] {
  return values.map((value) => html` <td class="number">${value}</td>`)
}
