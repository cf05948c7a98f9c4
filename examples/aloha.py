"""A MAC of your own: ALOHA, which sends without sensing the air.

    roamsink emulate --policy static --duration 20000 --mac examples/aloha.py:Aloha

ACKs and retries are those of `Csma`. The same file runs on boards.
"""

from roamsink_fw.core.mac.csma import Csma


class Aloha(Csma):
    def is_clear(self) -> bool:
        return True
