# Usage: ns ns2.tcl FIELD. Prints the hops made and the CPU seconds that running took.
# ns-2 has no static wireless routing, so each link carries its share of the traffic as a one-hop
# flow. That makes the same hops, spares ns-2 all routing work, and keeps Tcl out of the run.
proc cpu_s {} {
    set stat [open /proc/self/stat]
    set fields [split [read $stat]]
    close $stat
    return [expr {([lindex $fields 13] + [lindex $fields 14]) / 100.0}]
}

set field [open [lindex $argv 0]]
lassign [gets $field] nodes links range_m payload_bytes duration_s

set ns [new Simulator]
$ns trace-all [open /dev/null w]
set topography [new Topography]
$topography load_flatgrid 10000 10000
create-god $nodes
Mac/802_11 set dataRate_ 250kb
Mac/802_11 set basicRate_ 250kb
Mac/802_11 set RTSThreshold_ 3000
# This near, the model is free space. Sensing reaches no further than hearing, as in Roamsink.
set wave_m [expr {3e8 / [Phy/WirelessPhy set freq_]}]
set least_w [expr {[Phy/WirelessPhy set Pt_] * pow($wave_m / (4 * 3.14159265 * $range_m), 2)}]
Phy/WirelessPhy set RXThresh_ $least_w
Phy/WirelessPhy set CSThresh_ $least_w
$ns node-config -adhocRouting DumbAgent -llType LL -macType Mac/802_11 \
    -ifqType Queue/DropTail/PriQueue -ifqLen 50 -antType Antenna/OmniAntenna \
    -propType Propagation/TwoRayGround -phyType Phy/WirelessPhy -channel [new Channel/WirelessChannel] \
    -topoInstance $topography -agentTrace OFF -routerTrace OFF -macTrace OFF -movementTrace OFF

for {set row 0} {$row < $nodes} {incr row} {
    lassign [gets $field] x_m y_m
    set node($row) [$ns node]
    $node($row) random-motion 0
    $node($row) set X_ [expr {$x_m + 1}]
    $node($row) set Y_ [expr {$y_m + 1}]
    $node($row) set Z_ 0
    set monitor($row) [new Agent/LossMonitor]
    $ns attach-agent $node($row) $monitor($row)
}
expr {srand(1)}
for {set link 0} {$link < $links} {incr link} {
    lassign [gets $field] child parent packets_per_s
    set udp [new Agent/UDP]
    $ns attach-agent $node($child) $udp
    $ns connect $udp $monitor($parent)
    set traffic [new Application/Traffic/CBR]
    $traffic set packetSize_ $payload_bytes
    $traffic set rate_ [expr {8.0 * $payload_bytes * $packets_per_s}]
    $traffic attach-agent $udp
    $ns at [expr {rand() / $packets_per_s}] "$traffic start"
}

proc finish {} {
    global monitor started_s
    set hops 0
    foreach row [array names monitor] { incr hops [$monitor($row) set npkts_] }
    puts "$hops [expr {[cpu_s] - $started_s}]"
    exit 0
}
$ns at $duration_s finish
set started_s [cpu_s]
$ns run
