"""Spreadsheets as people save them: keyword sheets, lists of queries, and product `feeds`.

A keyword sheet passes through these modules in order:

    tables       bytes to rows of text, with the header found (`workbooks` opens those)
    columns      headers to meanings (`unused` stops at a column that must not go unread)
    entries      rows to the settings of campaigns and ad groups, and to `terms`; `places` says
                 where a row belongs, and `products` what a shop says of its variants and stock
    owners       entries to the advertisers and campaigns that they are for
    campaigns    entries to campaigns: inheritance, statuses, products and repeats
    advertisers  campaigns to `advertiser` and `campaign` messages

`notation` and `numbers` read single cells, `amounts` a table's money, and `vocabulary` has the
words of each language. Each stage tells `summary` what it leaves out or assumes.
"""
