<?xml version="1.0" encoding="UTF-8"?>
<additional>
    <tlLogic id="C" type="static" programID="ours" offset="0"><phase duration="30" state="rrGG" /><phase duration="30" state="GGrr" /></tlLogic>
    <vType id="bus" vClass="bus" />
    <busStop id="stop" lane="e_0" startPos="10" endPos="30" />
    <taz id="west" edges="w" />
    <taz id="out"><tazSink id="s" weight="1" /><tazSink id="-x" weight="1" /></taz>
    <taz id="ota:west"><tazSource id="w" weight="1" /><tazSink id="w" weight="1" /></taz>
    <taz id="ota:out"><tazSink id="s" weight="1" /><tazSink id="-x" weight="1" /></taz>
</additional>
