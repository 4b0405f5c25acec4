"""One table, written in random combinations of the forms that laboratories use."""

import csv
import io

import numpy as np
import xlsxwriter

ENGLISH = {"inlet pressure": "bar", "motive flow": "L/h", "water temperature": "°C", "offset": "mm"}
UKRAINIAN = {"Тиск на вході": "атм", "Витрата": "л/год", "Температура": "°C", "Зсув": "мм"}


def table(random, rows):
    values = np.column_stack(
        [
            random.uniform(0.1, 7, rows).round(2),
            random.uniform(300, 25000, rows).round(1),
            random.uniform(5, 30, rows).round(1),
            random.normal(0, 3, rows).round(4),
        ]
    )
    values[random.random(values.shape) < 0.03] = np.nan
    return values[~np.isnan(values).all(axis=1)]


def random_file(seed, rows=25):
    """The bytes, then the names, units and values that they hold."""
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    def maybe(chance=0.3):
        return random.random() < chance

    container = pick(",", ";", "\t", " ", "xlsx", ",", ";", "\t")
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1251", "cp1252")
    headings = UKRAINIAN if encoding == "cp1251" or (encoding != "cp1252" and maybe()) else ENGLISH
    decimal = pick(".", ",")
    thousands = pick(
        "", "", "\xa0", "," if decimal == "." else ".", "" if container == " " else " "
    )
    minus = "−" if encoding.startswith("utf") and maybe() else "-"
    gap = pick("-", "--", "na", "N/A", "#DIV/0!", "")
    as_text, exponents = container != "xlsx" or maybe(), maybe(0.15)

    def cell(x):
        if np.isnan(x):
            return gap
        if not as_text:
            return x
        text = f"{x:.8E}" if exponents else f"{x:,}"
        return text.translate({44: thousands, 46: decimal}).replace("-", minus, int(x < 0))

    values, style = table(random, rows), pick("{} [{}]", "{} ({})", "{}, {}", "row", "[row]")
    if "row" in style:
        header = [[*headings], [style.replace("row", unit) for unit in headings.values()]]
    else:
        header = [[style.format(*pair) for pair in headings.items()]]
    body = [[cell(x) for x in row] for row in values]
    if maybe():
        body.insert(random.integers(len(body)), ["Second series"])
    if maybe():
        body.insert(random.integers(len(body)), [])
    if maybe(0.15):
        body[12:12] = header
    preamble = [["RestingPumps log 7"], ["Operator:", "shift 2"], ["Barometer:", cell(101.3)], []]
    footer = pick(
        [], [], [[], ["End of test"]], [["Mean", *map(cell, np.nanmean(values, 0)[1:].round(1))]]
    )
    lines = preamble[: random.integers(5)] * maybe(0.6) + header + body + footer

    if container == " ":
        text = "\n".join("".join(f"{x:>28}" for x in line) for line in lines)
    else:
        if maybe(0.2):
            lines = [["", *line] for line in lines]
        if maybe(0.2):
            lines = [[*line, *[""] * (7 - len(line))] for line in lines]
        if container == "xlsx":
            return workbook(lines), headings, values
        stream = io.StringIO()
        stream.write(f"sep={container}\n" * maybe(0.15))
        quoting = csv.QUOTE_ALL if maybe(0.15) else csv.QUOTE_MINIMAL
        csv.writer(stream, delimiter=container, lineterminator="\n", quoting=quoting).writerows(
            lines
        )
        text = stream.getvalue()
    return text.replace("\n", pick("\n", "\r\n", "\r")).encode(encoding), headings, values


def workbook(rows):
    import openpyxl

    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(content)
    return content.getvalue()


def xlsx(heading, codes, values, **options):
    book = xlsxwriter.Workbook(content := io.BytesIO(), options | {"in_memory": True})
    sheet = book.add_worksheet()
    sheet.write_row(1, 1, ["n", heading])
    codes = [codes] * len(values) if isinstance(codes, str) else codes
    for row, (code, value) in enumerate(zip(codes, values, strict=True), 2):
        sheet.write(row, 1, row)
        sheet.write(row, 2, value, book.add_format({"num_format": code}))
    book.close()
    return content.getvalue()
