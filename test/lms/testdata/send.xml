<?xml version="1.0" encoding="UTF-8"?>
<!-- An LMS sends the file named body, and wants the status that stands in for STATUS. -->
<scenario name="send">
  <send retrans="500"><![CDATA[
    MESSAGE [uri] SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
    Max-Forwards: 70
    From: <sip:lms@mc.example.org>;tag=[call_number]
    To: <[uri]>
    Call-ID: [call_id]
    CSeq: 1 MESSAGE
    P-Asserted-Identity: <sip:dispatcher@mc.example.org>
    Content-Type: [type]
    Content-Length: [len]

    [file name="body"]]]></send>
  <recv response="STATUS"/>
</scenario>
