from tests.postgres import postgres, where  # noqa: F401
