"""Spreadsheets as people save them: keyword sheets and lists of queries.

A keyword sheet passes through these modules in order:

    tables       bytes to rows of text, with the header found (`workbooks` opens those)
    columns      headers to meanings
    entries      rows to the settings of campaigns and ad groups, and to `terms`
    campaigns    entries to campaigns: inheritance, statuses, products and repeats
    advertisers  campaigns to `advertiser` messages

`notation` and `numbers` read single cells, and `vocabulary` has the words of each language.
Each stage tells `summary` what it leaves out or assumes.
"""
