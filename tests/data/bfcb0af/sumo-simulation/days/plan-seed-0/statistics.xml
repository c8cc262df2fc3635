<?xml version="1.0" encoding="UTF-8"?>

<!-- generated on 2026-12-25T00:26:21.014146+00:00 by Eclipse SUMO sumo 1.28.0
<sumoConfiguration xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/sumoConfiguration.xsd">

    <input>
        <net-file value="city.net.xml.gz"/>
        <route-files value="timetable.rou.xml,cars.rou.xml"/>
        <additional-files value="city.add.xml"/>
    </input>

    <output>
        <vehroute-output value="driven.rou.xml.gz"/>
        <vehroute-output.exit-times value="true"/>
        <vehroute-output.last-route value="true"/>
        <vehroute-output.write-unfinished value="true"/>
        <statistic-output value="statistics.xml"/>
    </output>

    <time>
        <begin value="24000"/>
        <end value="32677"/>
    </time>

    <routing>
        <device.rerouting.period value="120"/>
    </routing>

    <report>
        <xml-validation value="never"/>
        <xml-validation.net value="never"/>
        <xml-validation.routes value="never"/>
        <error-log value="sumo.log"/>
    </report>

    <random_number>
        <seed value="0"/>
    </random_number>

</sumoConfiguration>
-->

<statistics xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="http://sumo.dlr.de/xsd/statistic_file.xsd">
    <performance clockBegin="1798158381.02" clockEnd="1798158381.03" clockDuration="0.01" traciDuration="0.00" realTimeFactor="788818.18" vehicleUpdatesPerSecond="419818.18" personUpdatesPerSecond="0.00" begin="24000.00" end="32677.00" duration="8677.00"/>
    <vehicles loaded="41" inserted="41" running="0" waiting="0"/>
    <teleports total="0" jam="0" yield="0" wrongLane="0"/>
    <safety collisions="0" emergencyStops="0" emergencyBraking="0"/>
    <persons loaded="0" running="0" jammed="0"/>
    <personTeleports total="0" abortWait="0" wrongDest="0"/>
</statistics>
