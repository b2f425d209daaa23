"""Product feeds and shops' exports, as `product` messages.

    markup      an XML feed as a table; text and workbooks are read as any sheet is
    headers     headers to meanings
    items       a row to what it says of a product
    families    items to products: their ids, and what variants and parents lend each other
    importing   products to messages, less what an earlier feed had

What always holds: a field that no column speaks of is left out, so the catalogue keeps it, and only
a fault in an id costs a row. A product with a bad price still runs out of stock.
"""
