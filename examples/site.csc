<?xml version="1.0" encoding="UTF-8"?>
<!-- An example: only the parts of a Cooja simulation that Roamsink reads. -->
<simconf>
  <simulation>
    <title>Six motes</title>
    <radiomedium>
      org.contikios.cooja.radiomediums.UDGM
      <transmitting_range>40.0</transmitting_range>
      <success_ratio_tx>1.0</success_ratio_tx>
      <success_ratio_rx>1.0</success_ratio_rx>
    </radiomedium>
    <mote>
      <interface_config>org.contikios.cooja.interfaces.Position<x>0</x><y>0</y><z>0</z></interface_config>
      <interface_config>org.contikios.cooja.mspmote.interfaces.MspMoteID<id>1</id></interface_config>
    </mote>
    <mote>
      <interface_config>org.contikios.cooja.interfaces.Position<x>30</x><y>4</y><z>0</z></interface_config>
      <interface_config>org.contikios.cooja.mspmote.interfaces.MspMoteID<id>2</id></interface_config>
    </mote>
    <mote>
      <interface_config>org.contikios.cooja.interfaces.Position<x>62</x><y>0</y><z>0</z></interface_config>
      <interface_config>org.contikios.cooja.mspmote.interfaces.MspMoteID<id>3</id></interface_config>
    </mote>
    <mote>
      <interface_config>org.contikios.cooja.interfaces.Position<x>2</x><y>33</y><z>0</z></interface_config>
      <interface_config>org.contikios.cooja.mspmote.interfaces.MspMoteID<id>4</id></interface_config>
    </mote>
    <mote>
      <interface_config>org.contikios.cooja.interfaces.Position<x>31</x><y>30</y><z>0</z></interface_config>
      <interface_config>org.contikios.cooja.mspmote.interfaces.MspMoteID<id>5</id></interface_config>
    </mote>
    <mote>
      <interface_config>org.contikios.cooja.interfaces.Position<x>60</x><y>35</y><z>0</z></interface_config>
      <interface_config>org.contikios.cooja.mspmote.interfaces.MspMoteID<id>6</id></interface_config>
    </mote>
  </simulation>
</simconf>
