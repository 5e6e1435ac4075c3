"""What a kWh can believably cost, so that a price in cents or per MWh is not taken for one."""

import re

import numpy as np

from controller.hydraulics.curves import Array

# Roughly how many of each make a euro or a dollar. Only the order of size matters.
_SIZES = dict.fromkeys(("EUR", "GBP", "USD", "CHF", "AUD", "CAD", "NZD", "SGD", "BGN"), 1)
_SIZES |= dict.fromkeys(("PLN", "RON", "BRL", "DKK", "CNY"), 4) | {"SEK": 6, "NOK": 6}
_SIZES |= {"CZK": 25, "MXN": 20, "ZAR": 20, "TRY": 40, "INR": 90, "RSD": 120, "JPY": 150, "HUF": 400}
_SIGNS = {"€": "EUR", "EURO": "EUR", "£": "GBP", "$": "$", "元": "CNY", "RMB": "CNY", "ZŁ": "PLN"}
_DEAREST, _DEAREST_AT_AN_EXCHANGE, _CHEAPEST = 2.0, 20.0, 5e-4  # euros a kWh
_UNNAMED_SIZE = 5


def currency_in(text: str) -> str | None:
    """Its code, or `$` for a dollar of any country."""
    words = re.findall(r"[A-ZŁ]+|[€£$元]", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).upper())
    codes = [word for word in words if word in _SIZES] + [_SIGNS[word] for word in words if word in _SIGNS]
    return codes[0] if codes else None


def same_money(one: str, other: str) -> bool:
    return one == other or ("$" in (one, other) and bool({one, other} & {"USD", "AUD", "CAD", "NZD", "SGD"}))


def disbelief(prices: Array, currency: str | None, spiky: bool = False) -> str | None:
    """Why these cannot be prices per kWh. `spiky` allows for hours in which an exchange is at its cap."""
    sizes = np.abs(prices[np.isfinite(prices) & (prices != 0)])
    code = currency_in(currency or "")
    if not len(sizes) or (currency and code is None):
        return None
    size, usual = _SIZES.get(code, 1) if code else _UNNAMED_SIZE, float(np.quantile(sizes, 0.6))
    dearest = size * (_DEAREST_AT_AN_EXCHANGE if spiky else _DEAREST)
    if usual <= dearest and (sizes.max() >= _CHEAPEST or len(sizes) < len(prices) / 2 or sizes.max() < 2e-5):
        return None
    return f"a usual price of {usual:.4g}{f' {currency}' if currency else ''} a kWh cannot be believed"
