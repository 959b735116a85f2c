// Lays out the blocks of report.json. Its strings are only ever shown, never evaluated.
#let data = json("report.json")

#let (ink, soft, rule, wash) = ("#1c2430", "#566170", "#d9dee5", "#f4f6f9").map(rgb)
#let (accent, amber) = ("#0b5c8e", "#e69f00").map(rgb)
#let severity-colours = ("#56b4e9", "#f0e442", "#b83c00").map(rgb)

// A zero-width space marks where a long name may break.
#let shown(string) = if "\u{200b}" in string { string.split("\u{200b}").join(box()) } else { string }

#set document(title: (data.title, data.subject).filter(each => each != "").join(": ").replace("\u{200b}", ""))
#set text(font: "DejaVu Sans", size: 8.5pt, fill: ink, lang: "en", ligatures: false, hyphenate: false)
#set par(leading: 0.62em, spacing: 1.1em)
#set list(spacing: 0.75em)
#set page(paper: "a4", margin: (x: 18mm, top: 18mm, bottom: 20mm), footer: context {
  set text(size: 7pt, fill: soft)
  grid(
    columns: (1fr, auto),
    column-gutter: 1em,
    (data.title, data.subject, data.date).filter(each => each != "").map(shown).join(" · "),
    [Page #counter(page).display("1 of 1", both: true)],
  )
})
#show heading: it => block(
  width: 100%, above: 2.2em, below: 1em, inset: (bottom: 5pt), stroke: (bottom: 0.8pt + ink), sticky: true,
  text(size: 12pt, weight: "bold", it.body),
)

// A badge shows the severity's number too, so that colour is never the only sign.
#let badge(level) = box(
  fill: severity-colours.at(level - 1), radius: 2pt, inset: (x: 3pt), outset: (y: 2pt),
  text(weight: "bold", fill: if level == 3 { white } else { black }, str(level)),
)
#let severity(level) = if level == 0 [Not rated] else [#badge(level) #data.severities.at(str(level))]

#let callout(colour, body) = block(
  width: 100%, spacing: 0.7em, inset: (x: 7pt, y: 5pt), fill: colour.lighten(90%), stroke: (left: 2.5pt + colour),
  body,
)

#let tile-row(tiles) = block(spacing: 7pt, breakable: false, grid(
  columns: (1fr,) * calc.min(tiles.len(), 4), gutter: 7pt, inset: 9pt, fill: wash,
  ..tiles.map(((value, what)) => [#text(size: 15pt, weight: "bold", value) \ #what]),
))

#let picture(of, width, height) = image(of.file, width: calc.min(width, height * of.aspect))

#let pairs(items, width) = grid(
  columns: (width, 1fr), column-gutter: 8pt, row-gutter: 0.7em,
  ..items.map(((name, value)) => (text(fill: soft, name), shown(value))).flatten(),
)

#let card-head(card) = {
  grid(
    columns: (1fr, auto), column-gutter: 10pt,
    text(size: 9.5pt, weight: "bold", shown(card.title)),
    if card.severity > 0 { severity(card.severity) },
  )
  if card.action != "" { par(shown(card.action)) }
  grid(
    columns: (110mm, 1fr), column-gutter: 5mm,
    {
      if card.large == none { text(fill: soft)[The picture is no longer stored.] } else {
        block(below: 4pt, picture(card.large, 110mm, if card.large.aspect > 1.5 { 66mm } else { 78mm }))
      }
      if card.caption != "" { text(size: 6.5pt, fill: soft, shown(card.caption)) }
    },
    {
      set text(size: 7.5pt)
      if card.small != none { picture(card.small, 59mm, 32mm) }
      grid(
        columns: (auto, 1fr), column-gutter: 4pt, row-gutter: 0.75em, align: (left, right),
        ..card.facts.map(((name, value)) => (text(fill: soft, name), shown(value))).flatten(),
      )
    },
  )
}

#let card(card) = {
  let body = {
    block(breakable: false, card-head(card))
    set text(size: 7.5pt)
    pairs(card.details, 27mm)
    for warning in card.warnings { callout(amber, shown(warning)) }
    for (who, what) in card.reviews { callout(accent)[#strong(shown(who)): #shown(what)] }
  }
  // A card stays on one page, unless its texts may be too long for that.
  let texts = (card.details, card.warnings, card.reviews).flatten()
  let lines = texts.map(each => each.len() / 100 + each.split("\n").len()).sum(default: 0)
  block(width: 100%, above: 1.6em, inset: (top: 9pt), stroke: (top: 0.5pt + soft), breakable: lines > 36, body)
}

#let rows(of) = if of.rows.len() > 0 {
  set text(size: 7.5pt)
  set table.cell(breakable: of.rows.any(row => row.any(cell => type(cell) == str and cell.len() > 600)))
  block(spacing: 1.4em, table(
    columns: of.columns.map(column => column.share * 1fr),
    align: of.columns.map(column => if column.is_figure { right } else { left }),
    inset: (x: 3.5pt, y: 4pt),
    stroke: (_, y) => (bottom: if y == 0 { 0.6pt + soft } else { 0.4pt + rule }),
    table.header(..of.columns.map(column => text(fill: soft, column.title))),
    ..of.rows.flatten().map(cell => if type(cell) == int { badge(cell) } else { shown(cell) }),
  ))
}

// Each column of a page is one text. Lines have one height in any font and never wrap, so the rows stay aligned.
#let long-rows(of) = {
  let step = 11.4pt
  set text(size: 7pt, top-edge: 8.2pt, bottom-edge: 8.2pt - step)
  set par(leading: 0pt)
  for sheet in of.pages {
    block(breakable: false, {
      for end in (0, ..sheet.row_ends) {
        place(dy: (end + 1) * step, line(length: 100%, stroke: if end == 0 { 0.6pt + soft } else { 0.4pt + rule }))
      }
      grid(
        columns: of.columns.map(column => column.share * 1fr), inset: (x: 3pt),
        ..of.columns.zip(sheet.texts).map(((column, lines)) => align(
          if column.is_figure { right } else { left },
          block(width: 200mm, text(fill: soft, column.title) + "\n" + lines.replace("\u{200b}", "")),
        )),
      )
    })
  }
}

#let signatures(of) = block(breakable: false, above: 2.6em, {
  heading[Signatures]
  let blank(what) = pad(top: 12mm, block(
    width: 100%, inset: (top: 4pt), stroke: (top: 0.5pt + ink), text(size: 7pt, fill: soft, what),
  ))
  grid(
    columns: (1fr, 1fr), column-gutter: 14mm,
    ..of.parties.map(((role, name)) => [#strong(role) \ #shown(name)]),
    ..of.parties.map(_ => blank[Place and date] + blank[Signature]),
  )
  v(1.5em)
  text(size: 6.5pt, fill: soft, shown(data.colophon))
})

#let layouts = (
  heading: of => {
    if of.on_new_page { pagebreak(weak: true) }
    heading(shown(of.text))
  },
  paragraph: of => par[#if of.lead != "" [#strong(of.lead) ]#shown(of.text)],
  aside: of => par(text(size: 7.5pt, fill: soft, shown(of.text))),
  note: of => callout(amber, shown(of.text)),
  bullets: of => block(spacing: 1.2em, list(..of.items.map(shown))),
  facts: of => block(above: 1.6em, pairs(of.pairs, 27mm)),
  tiles: of => tile-row(of.items.map(((value, what, range)) => (
    shown(value), [#what #if range != "" [\ #text(size: 7pt, fill: soft, range)]],
  ))),
  severities: of => tile-row(of.counts.map(((level, count)) => (count, severity(level)))),
  key: of => par(text(size: 7.5pt, fill: soft, {
    of.text + " "
    of.items.map(((colour, name)) => box[#box(width: 9pt, height: 4pt, fill: rgb(colour)) #name]).join(", ") + "."
  })),
  map: of => block(width: 100%, inset: 4mm, stroke: 0.5pt + rule, breakable: false, layout(room => {
    let drawn = image(of.file, width: room.width)
    align(center, if measure(drawn).height > 215mm { image(of.file, height: 215mm) } else { drawn })
  })),
  table: rows,
  long_table: long-rows,
  card: card,
  signatures: signatures,
)

#block(below: 1.6em, {
  text(size: 22pt, weight: "bold", fill: accent, data.title)
  h(1fr)
  text(fill: soft, data.date)
})
#for (at, each) in data.blocks.enumerate() {
  let body = layouts.at(each.kind)(each)
  // Nobody should sign a page that has nothing else on it.
  if at == data.blocks.len() - 2 { block(width: 100%, sticky: true, body) } else { body }
}
