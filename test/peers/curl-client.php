<?php
// Posts as hand-written PHP clients do. Usage: curl-client.php URL ID:SECRET array|string FIELDS_AS_JSON
[, $url, $credentials, $body, $json] = $argv;
$fields = json_decode($json, true);

$curl = curl_init($url);
curl_setopt_array($curl, [
    // curl sends these as they are, without the form-encoding of RFC 6749 §2.3.1.
    CURLOPT_USERPWD => $credentials,
    // An array goes out as multipart/form-data.
    CURLOPT_POSTFIELDS => $body === 'array' ? $fields : http_build_query($fields),
    CURLOPT_RETURNTRANSFER => true,
]);
$answer = curl_exec($curl);
echo json_encode(['status' => curl_getinfo($curl, CURLINFO_RESPONSE_CODE), 'body' => json_decode($answer)]);
