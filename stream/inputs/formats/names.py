"""The names that people give to columns, and how a field finds its column among them."""

import re
import unicodedata
from collections.abc import Collection, Iterable

from stream.inputs.batch import Refusal
from stream.inputs.cells import zones

# In order of preference, and as `plain` spells them.
_COMMON = {
    "symbol": "symbol ticker sym instrument security ric code pair productid stock asset ativo simbolo "
    "tscode stockcode",
    "ts": "ts timestamp datetime time tradetime quotetime eventtime gmttime utctime timeutc localtime opentime "
    "windowstart start epoch unix unixtime dt datahora hora heure uhrzeit zeit zeitstempel $date index indexlevel0",
    "end": "endtime closetime barend periodend windowend timeclose end",
    "date": "date dates tradedate day data datum fecha dtyyyymmdd observationdate",
    "type": "type eventtype ticktype kind event",
    "price": "price tradeprice px last lastprice lastpx prc preco precio prix preis kurs",
    "size": "size tradesize qty quantity lastsize lastqty shares volume vol amount quantidade cantidad menge volumen",
    "side": "side aggressor aggressorside takerside",
    "id": "id tradeid",
    "conditions": "conditions condition cond salecondition",
    "contract": "contract contractmonth contractcode contractsymbol localsymbol deliverymonth expiry expiration "
    "expirydate expirationdate",
    "exchange": "exchange ex exch venue",
    "bid": "bid bidprice bidpx bestbid bestbidprice pricebid pxbid",
    "ask": "ask askprice askpx bestask bestaskprice offer offerprice bestoffer ofr priceask pxask",
    "bid_size": "bidsize bidsz bidsiz bidqty bidquantity bidvolume bidvol bidamount bestbidsize sizebid",
    "ask_size": "asksize asksz asksiz askqty askquantity askvolume askvol askamount bestasksize offersize ofrsiz "
    "sizeask",
    "open": "open openprice pxopen o abe abertura apertura ouverture eroffnung",
    "high": "high highprice pxhigh h max maxima maximo haut hoch",
    "low": "low lowprice pxlow l min minima minimo bas tief",
    "close": "close closeprice closelast pxlast last c ult ultimo fechamento cierre cloture schluss",
    "volume": "volume vol pxvolume v volumen quantidade",
    "name": "name series covariate variable",
    "value": "value",
}

_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])\s*$")


def plain(name: str) -> str:
    """A name without its case, accents, punctuation or unit: `Bid Price (USD)` becomes `bidprice`."""
    name = unicodedata.normalize("NFKD", name[:200])
    return "".join(filter(str.isalnum, _UNIT.sub("", name) or name)).casefold()


def common(field: str) -> list[str]:
    """The names that people give to a field, in order of preference."""
    return [name for word in _COMMON[field].split() for name in (common(word[1:]) if word[0] == "$" else [word])]


KNOWN = frozenset(name for field in _COMMON for name in common(field))


class Header:
    """The columns of a table, or the keys of a JSON object."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(names)
        self._spellings: dict[str, list[str]] = {}
        for name in self.names:
            if not name.startswith("@"):
                self._spellings.setdefault(plain(name), []).append(name)

    def find(self, field: str) -> str | None:
        """The column or JSON path that a layout's field refers to."""
        for choice in filter(None, field.split("|")):
            if choice[0] == "$" and choice[1:] in _COMMON:
                found = next(filter(None, map(self._spelt, common(choice[1:]))), None)
                if choice == "$ts" and (not found or plain(found) in (*common("date"), "index", "indexlevel0")):
                    found = self._zoned(set(common("ts")) - set(common("date"))) or self.find("$date") or found
                elif choice == "$date":
                    found = found or self._zoned(common("date"))
            elif self.names.count(choice) == 1 or ("." in choice and choice.split(".")[0] in self.names):
                found = choice
            else:
                # Case tells one-letter keys apart: at Binance, b is the bid and B its size.
                found = self._spelt(plain(choice)) if len(choice) > 1 and choice[0] != "@" else None
            if found:
                return found
        return None

    def _zoned(self, names: Collection[str]) -> str | None:
        """A column of times with a zone in its name, such as `timestamp_utc`, or with the zone as its name."""
        for name in self.names:
            if (rest := zones.without_zone(name)) is not None and (
                plain(rest) in names or ("ts" in names and not rest and "/" in name)
            ):
                return name
        return None

    def _spelt(self, name: str) -> str | None:
        found = self._spellings.get(name, [])
        if len(found) > 1 and found.count(name) != 1:
            raise Refusal("ambiguous", f"{found[0]!r} and {found[1]!r} name the same thing: rename or remove one")
        return name if name in found else next(iter(found), None)
