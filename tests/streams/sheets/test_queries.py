import gzip

import pytest

from streams.errors import UserError
from streams.sheets.queries import read_queries

QUERIES = ['36" vanity', "sofa, grey", "café table", "sofa, grey"]
QUOTED = ['"36"" vanity"', '"sofa, grey"', "café table", '"sofa, grey"']


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.txt", "\n".join(QUERIES)),
        ("a.txt", ("\r\n\r\n".join(QUERIES) + " \r\n").encode("utf-16")),
        ("a", "\n".join(QUERIES).encode("cp1252")),
        ("a.csv", "\n".join(QUOTED)),
        ("a.csv", "\n".join(["Query", *QUOTED])),
        ("a.csv", "\n".join(["query", *QUERIES])),
        ("a.txt", "query_id\tquery\n" + "".join(f"7\t{query}\n" for query in QUOTED)),
        (
            "a.csv",
            "Search terms\nKeyword,Search term\n"
            + "".join(f"k,{query}\n" for query in QUOTED)
            + "--,Total: Account",
        ),
        ("a.xlsx", {"Notes": [["Read me"]], "Log": [["Day", "Query"], *([1, q] for q in QUERIES)]}),
    ],
)
def test_the_same_queries_however_saved(save, name, content):
    assert read_queries(save(content, name)).texts == QUERIES


@pytest.mark.parametrize("name", ["a.txt", "a.csv"])
def test_a_query_that_looks_like_a_header_is_a_query(save, name):
    queries = ["boots", "search", "tent"]
    assert read_queries(save("\n".join(queries), name)).texts == queries


def test_a_column_can_be_named(save):
    path = save("when,typed\n1,boots\n")
    assert read_queries(path, "Typed").texts == ["boots"]
    with pytest.raises(UserError, match=r'no column headed "query".*"when", "typed"'):
        read_queries(path)


def test_an_empty_file(save):
    with pytest.raises(UserError, match="holds no queries"):
        read_queries(save("\n\n"))


@pytest.mark.parametrize(
    ("name", "content", "account"),
    [
        ("a.txt", "boots\ntotal", "one to a line"),
        ("a.tsv", "200\tboots\n201\ttotal", "from column 2"),
        ("a.csv", "Término de búsqueda;Clics\nboots;3\ntotal;1\nTotal: Cuenta;4", "1 row left out"),
        ("a.csv", "Search term,Clicks\nboots,3\ntotal,1\nTotal,4", 'from the column "Search term"'),
        ("a.csv", "Suchbegriff,Klicks\nGesamt,4\nboots,3\n#NAME?,1\ntotal,0", "2 rows left out"),
        (
            "a.txt",
            '{"type":"query","id":"1","text":"boots"}\n{"type":"advertiser","id":"a"}\n'
            '{"type":"query","id":"2","categories":["x"]}\n{"type":"query","id":"3","text":"total"}',
            'from the field "text", and 1 row left out',
        ),
        ("a.json", '[\n {"query": "boots", "n": 2},\n {"query": "total"}\n]', 'field "query"'),
        ("a.gz", gzip.compress(b'{"text": "boots"}\n{"text": "total"}', mtime=0), 'field "text"'),
    ],
)
def test_only_queries_are_taken_and_the_account_says_from_where(save, name, content, account):
    queries = read_queries(save(content, name))
    assert queries.texts == ["boots", "total"]
    assert account in queries.account


def test_a_column_can_be_numbered(save):
    assert read_queries(save("red,boots\nblue,tent\n"), "2").texts == ["boots", "tent"]
    assert read_queries(save("Keyword,Query\nboots,red boots\n"), "1").texts == ["boots"]
