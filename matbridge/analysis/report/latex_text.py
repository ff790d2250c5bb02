"""The conversion of any text to ASCII that pdflatex can set without a package, and its width."""

import re
import unicodedata
from collections.abc import Iterator
from functools import cache


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    """Split each word into its first character and the rest, which is the LaTeX for it."""
    return ((word[0], word[1:]) for word in text.split())


_MATH = (
    r"α\alpha β\beta γ\gamma δ\delta ε\varepsilon ϵ\epsilon ζ\zeta η\eta θ\theta ϑ\vartheta "
    r"ι\iota κ\kappa λ\lambda μ\mu ν\nu ξ\xi οo π\pi ρ\rho σ\sigma ς\varsigma τ\tau υ\upsilon "
    r"φ\varphi ϕ\phi χ\chi ψ\psi ω\omega Γ\Gamma Δ\Delta Θ\Theta Λ\Lambda Ξ\Xi Π\Pi Σ\Sigma "
    r"Υ\Upsilon Φ\Phi Ψ\Psi Ω\Omega ∆\Delta ×\times ÷\div ±\pm ∓\mp −- ·\cdot •\bullet ∗\ast "
    r"≤\le ≥\ge ≠\ne ≈\approx ∼\sim ≡\equiv ∝\propto ∞\infty ∈\in ∂\partial ∇\nabla √\surd ∑\Sigma "
    r"→\to ←\gets ↔\leftrightarrow ↑\uparrow ↓\downarrow ⇒\Rightarrow °^\circ ′' ″'' ★\star "
    r"ℓ\ell ⁄/ << >> || \\backslash {\{ }\} ~\sim"
)
_TEXT = (
    r"^\^{} ß\ss æ\ae Æ\AE œ\oe Œ\OE ø\o Ø\O ł\l Ł\L ı\i ¡!` ¿?` §\S ¶\P †\dag ‡\ddag £\pounds "
    r"©\copyright ®\textregistered €\texteuro ¥\textyen –-- —--- ‐- ‘` ’' “`` ”'' "
    # After the line break \\, a bare [ or * would be read as an argument of the line break.
    r"ΑA ΒB ΕE ΖZ ΗH ΙI ΚK ΜM ΝN ΟO ΡP ΤT ΧX `` [[ **"
)
# These characters need the T1 encoding. Every LaTeX has it, although it is not the default.
_IN_T1 = (
    r"đ\dj Đ\DJ ð\dh Ð\DH þ\th Þ\TH ŋ\ng Ŋ\NG «\guillemotleft »\guillemotright „\quotedblbase "
    '"\\textquotedbl'
)
_T1 = r"{{\fontencoding{{T1}}\selectfont{}}}"
# These are the capitals' positions in the AMS's Cyrillic font, which needs no declared encoding.
_CYRILLIC = dict(
    zip(
        "АБВГДЕЖЗИЙКЛМНОПРСТУФХЦЧШЩЪЫЬЭЮЯЁІЄЈЉЊЏЂЋ",
        b"ABVGDE\x11ZI\x12KLMNOPRSTUFHCQXW_Y^\x03\x10\x17\x13\x04\x05J\x01\x00\x02\x06\x07",
        strict=True,
    )
)
# This maps Unicode's combining marks to LaTeX's accent commands.
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327\u0328",
        "`'^~=u.\"rHvdcck", strict=True)
)  # fmt: skip
# Kana and Chinese characters, with their punctuation, are written without spaces between words.
_UNSPACED = "\u3001-\u30ff\u3400-\u9fff\uf900-\ufaff"
_WIDTHS = {" .,:;!'`|[]iljf": 0.34, "()trs-I": 0.4, "MW": 1.03, "mw%&#": 0.84}
_COMMANDS = (
    {character: f"\\{character}" for character in "&%$#_"}
    | {character: f"{{${command}$}}" for character, command in _pairs(_MATH)}
    | {character: f"{{{command}}}" for character, command in _pairs(_TEXT)}
    | {character: _T1.format(command) for character, command in _pairs(_IN_T1)}
)


def escaped(text: str) -> str:
    latex = "".join(map(_escape_character, unicodedata.normalize("NFC", text)))
    # Separate consecutive hyphens and apostrophes, which TeX would join into ligatures.
    return re.sub(r"(?<=[-'])(?=[-'])(?![-']*[}$])", "{}", latex)


@cache
def _escape_character(character: str) -> str:
    if character in _COMMANDS:
        return _COMMANDS[character]
    if character.isspace():
        return " "
    if character.isascii() and character.isprintable():
        return character
    if (position := _CYRILLIC.get(character.upper())) is not None:
        if character.islower():
            position += 32 if position > 32 else 8
        return rf"{{\font\next=wncyr10 at 1em\next\char{position}}}"
    base, *marks = list(unicodedata.normalize("NFD", character))
    if marks and all(mark in _ACCENTS for mark in marks):
        # Only a letter of the text font can take an accent.
        return _accented(base, [_ACCENTS[mark] for mark in marks if base.isascii()])
    if (simpler := unicodedata.normalize("NFKC", character)) != character:
        kind = unicodedata.decomposition(character).partition(" ")[0]
        command = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(kind, "")
        return f"{command}{{{escaped(simpler)}}}"
    # No font that pdflatex is sure to have contains this character, so show its code point.
    return f"{{[}}U+{ord(character):04X}]"


def _accented(base: str, accents: list[str]) -> str:
    latex = _escape_character(base)
    for accent in accents:
        latex = rf"\{accent}{{{latex}}}"
    return _T1.format(latex) if "k" in accents else latex


def width(text: str) -> float:
    """Estimate the width in ems of Computer Modern. The estimate errs on the wide side."""
    return sum(map(_character_width, text))


@cache
def _character_width(character: str) -> float:
    if "U+" in _escape_character(character):
        return 5.6
    if not character.isascii():
        return 0.9 * len(unicodedata.normalize("NFKC", character))
    for characters, ems in _WIDTHS.items():
        if character in characters:
            return ems
    if character.isupper() or character in "+=<>@~":
        return 0.78
    return 0.56 if character in "bdhnpukqvxy_" else 0.5


def wrapped(text: str, room: float) -> list[str]:
    """Break a text into lines of at most `room` ems. A wider word stays whole on its own line."""
    if width(text) <= room:
        return [text]
    lines = [""]
    for word in text.split():
        for number, piece in enumerate(_pieces(word) if width(word) > room else [word]):
            space = " " if lines[-1] and number == 0 else ""
            if lines[-1] and width(lines[-1] + space + piece) > room:
                lines.append(piece)
            else:
                lines[-1] += space + piece
    return lines


def _pieces(word: str) -> list[str]:
    """Split where a line may break without a space: beside a Chinese or Japanese character."""
    return re.findall(f"[{_UNSPACED}]|[^{_UNSPACED}]+", word)
