"""Reads downloads of the IMF's World Economic Outlook."""

from worldlink.outlook.outlook import Outlook, Vintage

__all__ = ["Outlook", "Vintage"]
