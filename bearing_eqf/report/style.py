"""The report's style sheet. A colour class sets `color`, and a shape class paints with it."""

STYLE = """
:root { color-scheme: light dark; --paper: #fff; --ink: #1c2128; --faint: #59636e; --rule: #e1e4e8 }
@media (prefers-color-scheme: dark) {
  :root { --paper: #14171c; --ink: #e6e9ed; --faint: #9aa4af; --rule: #2e343c }
}
body { font: 15px/1.45 system-ui, sans-serif; color: var(--ink); background: var(--paper);
  max-width: 1100px; margin: 24px auto; padding: 0 16px }
h1 { font-size: 24px; overflow-wrap: anywhere }
h2 { font-size: 18px; margin: 26px 0 4px; padding-top: 12px; border-top: 1px solid var(--rule) }
p { margin: 4px 0 8px; color: var(--faint) }
.verdict { font-size: 19px; color: var(--ink); margin-bottom: 12px }
header { display: flex; flex-wrap: wrap; gap: 12px; align-items: flex-start }
header img { max-width: 100%; border-radius: 6px }
.alert { color: #e0383e; font-weight: 600 }
.cards { flex: 1 1 300px; display: flex; flex-wrap: wrap; gap: 10px; margin-bottom: 12px }
.cards div { border: 1px solid var(--rule); border-radius: 6px; padding: 8px 12px;
  font-size: 13px; color: var(--faint) }
.cards b { display: block; font-size: 22px; color: var(--ink) }
td { padding: 2px 18px 2px 0; vertical-align: top }
td:last-child { overflow-wrap: anywhere }
summary { cursor: pointer; font-weight: 600; margin: 4px 0 }
figure { margin: 8px 0; overflow-x: auto }
figcaption { display: flex; flex-wrap: wrap; gap: 2px 16px; font-size: 13px }
figcaption i { display: inline-block; width: 10px; height: 10px; margin-right: 5px;
  background: currentColor }
i.line { height: 3px; width: 16px; vertical-align: middle }
i.dots, i.marks { border-radius: 50%; width: 7px; height: 7px }
svg { display: block; width: 100%; min-width: 760px }
text { font-size: 12px; fill: var(--faint) }
path { fill: currentColor; stroke: currentColor; stroke-linecap: round; stroke-linejoin: round }
.grid { color: var(--rule) }
.jump { stroke-dasharray: 3 5 }
.line { stroke-width: 1.3; fill-opacity: .45 }
.dots { stroke-width: 3 }
.sparse { stroke-width: 5 }
.marks { stroke-width: 5 }
.shade { opacity: .25 }
.blue { color: #1f7ae0 }
.orange { color: #e69f00 }
.green { color: #1a9e6e }
.purple { color: #b05fd3 }
.red { color: #e0383e }
.gray { color: #8b949e }
.ink { color: var(--ink) }
"""
