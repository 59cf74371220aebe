"""What files of bids call things, in the languages that they commonly come in.

These names are hints, weighed with a column's contents. Each pattern is matched against a whole `bare_name`.
"""

import re
from collections.abc import Iterable
from functools import cache

from bayesauction.data.columns import bare_name, name_key

_OF = "(of|the|de|du|des|del|della|dell|da|do|der|van|d|l|la|s|n|['\u2019])"
_ID = (
    "(id|no|nr|n°|num|number|numero|nummer|code|codigo|codice|ref|key|#|name|nom|nombre|nome|naam|namn|navn|nazwa|"
    "номер|название|наименование|名|名称|番号|编号|명|번호)"
)
_AUCTION = (
    "auction|sale|tender|letting|contract|project|solicitation|notice|procurement|listing|auktion|ausschreibung|"
    "vergabe|los|lot|enchere|vente|marche|appeldoffres?|avis|projet|subasta|licitacion|expediente|contrato|proyecto|"
    "lote|leilao|licitacao|pregao|edital|asta|gara|appalto|lotto|bando|veiling|aanbesteding|przetarg|aukcja|"
    "upphandling|ihale|аукцион|тендер|закупка|лот|案件|工事|入札案件|项目|공고"
)
_BIDDER = (
    "bidder|company|firm|vendor|supplier|contractor|tenderer|offeror|proposer|participant|buyer|user|bieter|anbieter|"
    "firma|unternehmen|soumissionnaire|encherisseur|entreprise|candidat|fournisseur|societe|licitador|licitante|"
    "oferente|postor|pujador|empresa|proveedor|proponente|contratista|fornecedor|concorrente|offerente|impresa|ditta|"
    "bieder|inschrijver|bedrijf|budgivare|anbudsgivare|tilbyder|tarjoaja|wykonawca|oferent|uchazec|dodavatel|istekli|"
    "участник|поставщик|претендент|入札者|業者|入札業者|会社|投标人|供应商|업체|입찰자"
)
_BID = (
    "bid|offer|tender|quote|gebot|angebot|offre|soumission|enchere|oferta|puja|postura|propuesta|proposta|lance|"
    "offerta|bod|bud|anbud|tilbud|tarjous|nabidka|teklif|ставка|предложение|предложения|заявка|заявки|入札|投标|입찰"
)
_PRICE = "price|preis|prix|precio|preco|prezzo|prijs|pris|hinta|cena|fiyat|цена|価格|价格|报价|价|가격"
_AMOUNT = (
    "amount|amt|sum|total|betrag|summe|montant|importe|monto|importo|bedrag|belopp|kwota|tutar|сумма|金額|金额|額|금액"
)
_VALUE = "value|val|cost|wert|valeur|valor|valore|waarde|wartosc|стоимость"
_QUALIFIER = (
    f"({_OF}|final|winning|actual|base|net|gross|end|gesamt|sale|sold|hammer|ht|ttc|in|usd|eur|gbp|dollars){{0,3}}"
)
_BIDS = (
    "bids?|bidders?|offers?|tenders?|tenderers|participants|gebote|angebote|bieter|offres|encheres|soumissionnaires|"
    "ofertas|pujas|licitadores|licitantes|oferentes|propostas|lances|offerte|offerenti|biedingen|inschrijvingen|"
    "inschrijvers|bud|anbud|ofert|заявок|ставок|участников|предложений|入札者?|参加者|投标人"
)
_COUNT = (
    "n|no|nr|nb|nbr|num|number|count|anzahl|zahl|nombre|numero|cantidad|qtd|aantal|antal|liczba|число|количество|数"
)
_WINNER = (
    "winner|winning|wins?|won|award|awarded|awardee|successful|accepted|selected|gewinner|gewonnen|zuschlag|sieger|"
    "gagne|gagnante?|attributaire|retenue?|laureat|ganad[oa]|ganadora?|adjudicatari[oa]|adjudicad[oa]|vencedora?|vincitore|vincente|"
    "aggiudicatario|winnaar|gegund|vinnare|vinner|voittaja|zwyciezca|vitez|kazanan|победитель|落札者?|中标人?|낙찰자?"
)
_ESTIMATE = (
    "estimates?|estimated|estimation|estimatif|estimacion|estimado|estimativa|stima|(kosten)?schatzung|schatzwert|"
    "kostenberechnung|kostenvoranschlag|(kosten|directie)?raming|presupuesto|orcamento|kosztorys|"
    "based['\u2019]asta|opinionof(probable)?(construction)?costs?|смета|нмцк|予定価格|設計金額|预算|控制价|예정가격"
)
_ESTIMATOR = (
    f"({_OF}|engineers?|engr?|engineering|architects?|owners?|government|govt|agency|state|city|county|dot|official|"
    "independent|consultants?|department|staff|cost|construction|project|total|price|value|ingenieurs?|ingeniero|"
    "engenheiro|ingegnere|oficial|officielle|amtliche|base|valor|precio|referencial|administration|maitre|ouvrage|oeuvre|"
    "devis|importo|a){0,6}"
)
_LOT = "lot|los|lote|lotto|perceel|czesc|лот|ロット|标段"
_ITEM = (
    "item|lineitem|biditem|payitem|line|position|pos|posten|artikel|poste|article|partida|concepto|rubro|articulo|"
    "voce|articolo|pozycja|позиция|項目|品目"
)
_QUANTITY = "qty|quantity|quantities|menge|quantite|qte|cantidad|quantidade|quantita|hoeveelheid|ilosc|количество|数量"


def _identifying(words: str) -> str:
    return f"({_ID}{_OF}*)?({words})({_OF}?{_ID})?"


_PATTERNS = {
    "auction": _identifying(_AUCTION),
    "bidder": _identifying(f"(bidding)?({_BIDDER})"),
    "price": f"{_QUALIFIER}(({_BID}|{_PRICE})({_QUALIFIER}({_BID}|{_PRICE}|{_AMOUNT}|{_VALUE}))?"
    f"|({_AMOUNT}|{_VALUE}){_QUALIFIER}({_BID}|{_PRICE})(t[oa]|d[oa])?){_QUALIFIER}",
    "amount": f"{_QUALIFIER}(value)?({_AMOUNT}){_QUALIFIER}",
    "value": f"{_QUALIFIER}({_VALUE}){_QUALIFIER}",
    "unit price": f"unit({_PRICE}|cost|bid|rate)|({_PRICE})(unitaire|unitario|perunit)|einheitspreis|ep|pu|単価|单价",
    "count": f"({_COUNT}|#|total){_OF}*({_BIDS})(received|submitted|recues|recibidas)?|({_BIDS}){_OF}?({_COUNT})"
    "|(bids|offers|tenders)(received|submitted)?|gebote|angebote|offres|encheres|ofertas|pujas|propostas|lances|offerte",
    "winner": f"(is)?lowbid(der)?|(is|ist|es|est)?({_BID}|{_BIDDER})?({_WINNER})({_BID}|{_BIDDER}|{_PRICE}|{_AMOUNT})?"
    f"({_ID}|flag|dummy|indicator|yn|by|to)?\\??",
    "sold": "(is|was)?sold(to)?|verkauft|vendu|vendid[oa]|venduto|verkocht",
    "outcome": f"({_BID})?(status|result|outcome|ergebnis|resultat|resultado|esito|statut|estado|статус|結果)"
    "|(is)?(valid|compliant|responsive|(dis)?qualified)",
    "rank": f"({_BID}|{_BIDDER})?(rank|ranking|rang|place|platz|classement|puesto|classificacao|graduatoria|miejsce|"
    "место|順位|排名|순위)",
    "currency": f"({_BID}|{_PRICE}|original)?(currency|curr?|ccy|wahrung|waehrung|devise|monnaie|moneda|divisa|moeda|"
    f"valuta|valuutta|waluta|parabirimi|валюта|通貨|币种|货币|통화)({_ID}|unit)?",
    "estimate": f"{_ESTIMATOR}({_ESTIMATE}){_ESTIMATOR}|eng(ineer|r)?['\u2019]?s?est|engineer",
    "summary": "budget|(average|mean|median|avg|durchschnitt|mittelwert|moyenne|promedio)(of)?(all)?(bids?|price)?",
    "reserve": "reserve(price)?|ceiling(price)?|open(ing)?bid|start(ing)?(price|bid)|minimumbid|appraisal|mindestgebot",
    "lot": _identifying(_LOT),
    "item": _identifying(_ITEM),
    "round": _identifying("round|runde|tour|ronda|rodada|turno|ronde|раунд|回"),
    "year": "(fiscal)?year|fy|yr|jahr|annee|ano|anno|jaar|rok|год|年度?",
    "quantity": f"(est|estimated|approx)?({_QUANTITY})",
    "yes": f"1|true|t|y|yes|x|w|\\*|✓|✔|○|ja|j|oui|o|si|sim|s|tak|kylla|evet|да|はい|是|wahr|vrai|verdadero|{_WINNER}",
    "lost": "l|lost|loss|lose|loser|losing|unsuccessful|outbid|verloren|perdue?|perdid[oa]|pers[oa]|проигрыш|失注",
    "nobody": "0|false|f|n|no|none|nobody|nobids?|nowinner|nosale|unsold|notawarded|cancell?ed|nein|keine[rs]?|non|"
    "aucune?|infructueux|desiert[oa]|ningun[oa]?|desert[oa]|nessuno|nao|nee|geen|нет|不調|なし",
}


def means(role: str, text: str) -> bool:
    """Whether a name or a label is one that files give to `role`. 'Prix (EUR)' means 'price'."""
    return len(text) < 80 and bool(_compiled(role).fullmatch(bare_name(text)))


def meaning(role: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if means(role, name)]


@cache
def _compiled(role: str) -> re.Pattern[str]:
    return re.compile(name_key(_PATTERNS[role]))
