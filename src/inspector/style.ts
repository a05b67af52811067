/** The Content Security Policy allows this text by its hash, and no `style` attribute. */
export const STYLE: string = `
:root {
  color-scheme: light dark;
  --page: #f4f5f7; --card: #fff; --line: #e0e3e8; --text: #1a1f29; --quiet: #5a6473;
  --link: #1d5fc4; --good: #0f7a62; --warn: #94590a; --bad: #bf2b36;
  --hits: #1c9c80; --misses: #f0b34e; --bypasses: #c2c9d4;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #101318; --card: #191d25; --line: #2b313c; --text: #e5e8ee; --quiet: #9aa4b4;
    --link: #80b2ff; --good: #54d1b0; --warn: #efbb66; --bad: #ff8a91;
    --hits: #2aa98c; --misses: #d9a045; --bypasses: #505a6a;
  }
}
* { box-sizing: border-box }
body {
  max-width: 72rem; margin: 0 auto; padding: 1.25rem;
  font: 14px/1.5 system-ui, sans-serif; background: var(--page); color: var(--text);
}
header { display: flex; flex-wrap: wrap; justify-content: space-between; align-items: baseline; gap: 0 1rem }
header p, .note, dt, th, .scale, .axis, .obstacle, label { color: var(--quiet) }
h1 { margin: 0; font-size: 1.35rem }
h2 { margin: 0 0 .75rem; font-size: 1rem }
p, dl, dd { margin: 0 }
a { color: var(--link) }
code { font: .92em ui-monospace, monospace; unicode-bidi: isolate }
main { display: grid; grid-template-columns: minmax(0, 1fr); gap: .75rem; margin-top: 1rem }
section, .figures div { padding: .9rem 1rem; background: var(--card); border: 1px solid var(--line); border-radius: 8px }
.figures { display: grid; grid-template-columns: repeat(auto-fit, minmax(10rem, 1fr)); gap: .75rem }
.figures dt + dd { font-size: 1.7rem; font-weight: 600; line-height: 1.3 }
.notice, .chip { background: color-mix(in srgb, currentColor 12%, transparent) }
.notice { padding: .6rem 1rem; border-radius: 8px; color: var(--good) }
.chip { padding: .1rem .45rem; border-radius: 4px }
.good { color: var(--good) }
.bad { color: var(--bad) }
.refuse { color: var(--warn) }
.bypass { color: var(--link) }
.chart { display: grid; grid-template-columns: auto minmax(0, 1fr); gap: .4rem .6rem; font-size: .75rem }
.chart svg { width: 100%; height: 7.5rem; overflow: visible }
.chart path { stroke: var(--line); vector-effect: non-scaling-stroke }
.scale, .axis { display: flex; justify-content: space-between }
.scale { flex-direction: column; margin: -.55rem 0; text-align: right }
.axis { grid-column: 2 }
.hits { --fill: var(--hits) }
.misses { --fill: var(--misses) }
.bypasses { --fill: var(--bypasses) }
rect { fill: var(--fill) }
.key::before { content: ""; display: inline-block; width: .7em; height: .7em; margin: 0 .35em 0 .7em; background: var(--fill) }
.scroll { overflow-x: auto }
table { width: 100%; min-width: 40rem; border-collapse: collapse }
tbody { border-top: 1px solid var(--line) }
th, td { padding: .4rem .5rem; text-align: left; vertical-align: baseline; overflow-wrap: anywhere }
th { font-size: .78rem; font-weight: 500; white-space: nowrap }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
.obstacle td { padding: 0 .5rem .5rem 1.5rem; font-size: .93em }
.obstacle b, .obstacle code { color: var(--text) }
.name { font-weight: 700 }
article { display: grid; grid-template-columns: minmax(0, 1fr); gap: .4rem; margin-top: .8rem; padding-top: .8rem; border-top: 2px solid var(--line) }
article, .suggestion { overflow-wrap: anywhere }
h3 { margin: 0; font-size: 1rem }
h3 .note { font-size: .85rem; font-weight: 400 }
#keys th:first-child { width: 24% }
#keys .number { width: 7rem }
.suggestion { margin-top: .5rem }
pre, .sides dd { margin: 0; padding: .4rem .7rem; border-radius: 6px; background: var(--page); white-space: pre-wrap }
pre { margin-top: .35rem; user-select: all }
figure { margin: .2rem 0 0 }
.sides { display: grid; grid-template-columns: auto minmax(0, 1fr); gap: .25rem .7rem; align-items: baseline; margin-top: .25rem }
mark { color: inherit; background: color-mix(in srgb, var(--good) 22%, transparent) }
.stored mark { background: color-mix(in srgb, var(--bad) 22%, transparent) }
progress { appearance: none; width: 6rem; height: .5rem; border: 0; border-radius: 4px; overflow: hidden; vertical-align: middle; background: var(--line) }
::-webkit-progress-bar { background: none }
::-webkit-progress-value { background: var(--hits) }
::-moz-progress-bar { background: var(--hits) }
::placeholder { color: var(--quiet) }
.forms { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(22rem, 100%), 1fr)); gap: .75rem 2rem }
form { display: flex; align-items: center; gap: .6rem; white-space: nowrap }
form[role=search] { margin-bottom: .6rem }
form > input, button { padding: .35rem .7rem; border: 1px solid var(--line); border-radius: 6px; font: inherit; color: inherit }
form > input { flex: 1; min-width: 0; background: none }
button { background: var(--page); cursor: pointer }
button:hover { border-color: var(--link) }
nav { display: flex; justify-content: end; gap: 1rem }
`
